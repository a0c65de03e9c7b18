"""From a user's flat netlist, with its supplies and fields named, to a ring."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.csgraph import connected_components

from circuits.cell import Cell, Magnet
from circuits.errors import CircuitError
from circuits.netlist_ring import FieldPlace, NetlistRing
from circuits.nodal import NodalEquations
from circuits.parts import GROUND, Block, Instance, Part
from circuits.passivity import check_passive
from circuits.spice.placement import FlatCircuit
from circuits.spice.roles import FieldRole, SupplyRole
from circuits.supply import Supply
from circuits.topology import check_parts, joined

_METER = Block("meter", ("a", "b"), (Part("Vfield", ("a", "b")),), (("Vfield", 1.0),))
_CARRIES = 1e-3  # the least share of the first supply's direct current that counts as the loop's


def assemble(
    flat: FlatCircuit, supplies: Sequence[SupplyRole], fields: Sequence[FieldRole], highest: float
) -> NetlistRing:
    """The ring, if the netlist is wired as one series loop and is passive up to `highest` Hz."""
    parts = flat.parts
    ties = list(_ties(parts, supplies))
    check_parts([*parts, *ties], (), flat.labels)
    driven = [x.part for supply in supplies for x in (supply.source, supply.common) if x]
    read = {name for part in parts for name in part.refers}
    # A source whose current another part reads stays as an ammeter, in series with ours.
    own = {x.name: Part(x.name, (f"{x.name}__in", x.nodes[1])) for x in driven if x.name in read}
    ports = {
        x.name: (x.nodes[0], own[x.name].nodes[0]) if x.name in own else x.nodes for x in driven
    }
    loads = [own.get(x.name, x) for x in parts if x.name in own or x.name not in ports]
    check_passive([*loads, *ties], list(ports.values()), highest)

    loop = _DirectCurrent([*parts, *ties], supplies)
    places = [loop.place(field) for field in fields]
    if idle := [x for k, x in enumerate(supplies) if all(p.supply != k for p in places)]:
        raise CircuitError(
            f"no magnet follows {idle[0].source.label} before the next supply. Name one source for "
            "each string in circuit.sources, and every magnet in circuit.fields"
        )
    metered = {
        x.carrier.part.name: (f"{x.carrier.part.name}__in", x.carrier.part.nodes[1]) for x in fields
    }
    loads = [replace(x, nodes=metered[x.name]) if x.name in metered else x for x in loads]
    sources = [x for k, supply in enumerate(supplies, 1) for x in _sources(k, supply, ports)]
    outer = {node for x in sources for node in x.nodes}
    outer |= {node for place in places for node in (*place.meter, *place.ends)}
    # Each call is one block, and each card of the top level another.
    owner = {x.part.name: x.path[:-1] or x.path for x in flat.placed}
    ranked = sorted(zip(places, fields, strict=True), key=lambda pair: pair[0].supply)
    steps = [(place.supply, loop.step(field)) for place, field in ranked]
    return NetlistRing(
        (Cell((Magnet("M", _METER),)),) * len(places),
        (Supply(),) * len(supplies),
        order=tuple(sorted(range(len(steps)), key=steps.__getitem__)),
        places=tuple(place for place, _ in ranked),
        sources=tuple(sources),
        others=tuple(_instances([*loads, *ties], owner, outer)),
    )


def _ties(parts: list[Part], supplies: Sequence[SupplyRole]) -> Iterator[Part]:
    """One tie to ground, which carries no current, for each floating circuit that is driven."""
    starts = [x.source.part.nodes[1] for x in supplies]
    starts += [node for part in parts if part.line for node in part.nodes[1::2]]
    reached = joined(parts, (GROUND,))
    for k, node in enumerate(starts):
        if node not in reached:
            reached |= joined(parts, (node,))
            yield Part(f"Rtie__{k}", (node, GROUND), 1.0, auxiliary=True)


class _DirectCurrent:
    """The path of the direct current, from each supply's positive node to the next supply."""

    def __init__(self, parts: list[Part], supplies: Sequence[SupplyRole]) -> None:
        self._equations = equations = NodalEquations(parts)
        first, *others = (x.source for x in supplies)
        self._state = state = equations.solve(0, {first.part.name: 1.0})
        self._total = -self._current(first.part)
        if not self._total > 1e-9:
            raise CircuitError(
                f"{first.label} drives no direct current. Close its loop through the magnets"
            )
        for other in others:
            if (share := -self._current(other.part) / self._total) < _CARRIES:
                raise CircuitError(
                    f"{other.label} is wired against {first.label}: they must be in series, each "
                    "from its first node into the next one's second. Swap its nodes"
                    if share < -_CARRIES
                    else f"{other.label} is not in one loop with {first.label}. Give each loop a "
                    "netlist of its own, as one of circuit.families"
                )
        self._onward = defaultdict(list)
        named = {x.source.part.name for x in supplies}
        for part, current in zip(parts, equations.currents(state, 0).real, strict=True):
            if abs(current) > _CARRIES * self._total and part.name not in named:
                a, b, *far = part.nodes
                pairs = [(a, far[0]), (far[1], b)] if part.line else [(a, b)]
                for start, end in pairs:
                    self._onward[start if current > 0 else end].append(
                        end if current > 0 else start
                    )
        self._reached = self._walk([x.source.part.nodes[0] for x in supplies])
        for supply in supplies:
            self._check_terminals(supply)

    def _current(self, part: Part) -> float:
        return float(self._state[self._equations.branch[part.name]].real)

    def _walk(self, starts: list[str]) -> dict[str, tuple[int, int]]:
        """For each node downstream: the supply that it follows, and by how many parts."""
        reached = {node: (k, 0) for k, node in enumerate(starts)}
        queue = deque(starts)
        while queue:
            supply, steps = reached[here := queue.popleft()]
            for there in self._onward[here]:
                if there not in reached:
                    reached[there] = (supply, steps + 1)
                    queue.append(there)
        return reached

    def _check_terminals(self, supply: SupplyRole) -> None:
        plus, minus = supply.terminals
        downstream = self._walk([supply.source.part.nodes[0]])
        if plus == minus or (
            minus in downstream and downstream[minus] < downstream.get(plus, (1, 0))
        ):
            raise CircuitError(
                f"circuit.terminals has those of {supply.source.label} the wrong way round: the "
                "current leaves by the first of each pair. Swap them"
            )

    def step(self, field: FieldRole) -> int:
        """How many parts lie between a magnet and its supply."""
        return min(self._reached.get(node, (0, 0))[1] for node in field.carrier.part.nodes)

    def place(self, field: FieldRole) -> FieldPlace:
        """With the ammeter and the terminals in the direction of the current."""
        part = field.carrier.part
        if abs(current := self._current(part)) < _CARRIES * self._total:
            raise CircuitError(
                f"{field.carrier.label} carries none of the supply's direct current, so it makes "
                "no magnet's field. Check its wiring, or narrow circuit.fields"
            )
        way = 1 if current > 0 else -1
        supply = self._reached.get(part.nodes[::way][0], (0, 0))[0]
        ends = sorted(field.ends, key=lambda node: node not in self._upstream(field, way))
        return FieldPlace(
            field.position, (part.nodes[0], f"{part.name}__in")[::way], tuple(ends), supply
        )

    def _upstream(self, field: FieldRole, way: int) -> set[str]:
        """Those of a magnet's terminals that the current does not reach first after its field."""
        seen, queue = set(), deque([field.carrier.part.nodes[::way][1]])
        while queue:
            if (here := queue.popleft()) in field.ends:
                return set(field.ends) - {here}
            queue += [x for x in self._onward[here] if x not in seen]
            seen.update(self._onward[here])
        return set(field.ends)


def _sources(
    number: int, supply: SupplyRole, ports: dict[str, tuple[str, ...]]
) -> Iterator[Instance]:
    """A supply's sources, which follow the ring's drives, and the copies of its terminals."""
    pins, drives = ("p", "n", "dm", "cm"), (f"dm{number}", f"cm{number}")
    source = Block("supply", pins, (Part("Edm", ("p", "n", "dm", GROUND), 1.0),))
    yield Instance(f"supply_{number}", source, (*ports[supply.source.part.name], *drives))
    if supply.common:
        lift = Block("common", pins, (Part("Ecm", ("p", "n", "cm", GROUND), 0.5),))
        yield Instance(f"supply_{number}_common", lift, (*ports[supply.common.part.name], *drives))
    copy = Block(
        "terminal", ("seen", "copy"), (Part("Ecopy", ("copy", GROUND, "seen", GROUND), 1.0),)
    )
    for lead, node in zip(("plus", "minus"), supply.terminals, strict=True):
        yield Instance(f"supply_{number}_{lead}", copy, (node, f"{lead}{number}"))


def _instances(
    parts: list[Part], owner: dict[str, tuple[str, ...]], outer: set[str]
) -> Iterator[Instance]:
    """The parts as blocks, one for each owner. Those that name each other's parts are merged."""
    number: dict[tuple[str, ...], int] = {}
    of = {x.name: number.setdefault(owner.get(x.name, ()), len(number)) for x in parts}
    pairs = np.array([(of[x.name], of[name]) for x in parts for name in (x.name, *x.refers)])
    links = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(number),) * 2)
    merged = connected_components(links, directed=False)[1]
    groups = defaultdict(list)
    for part in parts:
        groups[merged[of[part.name]]].append(part)
    touched = [
        dict.fromkeys(n for x in own for n in x.nodes if n != GROUND) for own in groups.values()
    ]
    sharers = Counter(node for nodes in touched for node in nodes)
    for k, (own, nodes) in enumerate(zip(groups.values(), touched, strict=True), 1):
        if not nodes:
            continue
        # With names by number, the calls of one subcircuit give equal blocks, solved only once.
        pins = [node for node in nodes if sharers[node] > 1 or node in outer] or list(nodes)[:1]
        local = {node: f"n{n}" for n, node in enumerate(nodes, 1)} | {GROUND: GROUND}
        names = {part.name: f"{part.kind}{n}" for n, part in enumerate(own, 1)}
        renamed = (
            replace(
                part,
                name=names[part.name],
                nodes=tuple(local[node] for node in part.nodes),
                refers=tuple(names[name] for name in part.refers),
            )
            for part in own
        )
        block = Block("part", tuple(local[pin] for pin in pins), tuple(renamed))
        yield Instance(f"part_{k}", block, tuple(pins))
