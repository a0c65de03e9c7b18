"""Find what makes a circuit singular before a solver does, and name the parts."""

from collections import Counter, defaultdict, deque
from collections.abc import Collection, Sequence
from dataclasses import replace

from circuits.errors import CircuitError
from circuits.parts import GROUND, Block, Circuit, Instance, Part, scoped
from circuits.winding import Winding

# A part as the graph sees it: how to name it, its kind, and its nodes.
_Edge = tuple[str, str, tuple[str, ...]]


def check_circuit(circuit: Circuit) -> None:
    """Refuse a floating node, and a loop of ideal inductors or sources."""
    edges, labels = _edges(circuit)
    _check_grounded(edges, labels, (GROUND,))
    _check_loops(edges)


def with_reference(circuit: Circuit, node: str) -> Circuit:
    """The circuit, with `node` tied to ground if nothing else joins it to ground.

    A single tie carries no current. It only says where the voltages are counted from.
    """
    if node in _joined(_edges(circuit)[0], (GROUND,)):
        return circuit
    tie = Block("reference", ("a",), (Part("Rtie", ("a", GROUND), 1.0),))
    return replace(circuit, instances=(*circuit.instances, Instance("leak_none", tie, (node,))))


def _edges(circuit: Circuit) -> tuple[list[_Edge], dict[str, str]]:
    """Every part, and how to name the nodes inside the instances."""
    edges: list[_Edge] = [(f"the source of {x}", "V", (x, GROUND)) for x in circuit.drives]
    labels = {}
    for instance in circuit.instances:
        block = instance.block
        if not isinstance(block, Block):
            # Of a measured network, only the paths matter here: one through it, one to ground.
            grounded = block.ground_capacitance > 0 or block.network.nports == 2
            block = Winding(1.0, 1.0, ground_capacitance=float(grounded)).block("measured")
        outer = dict(zip(block.pins, instance.nodes, strict=True)) | {GROUND: GROUND}
        for part in block.parts:
            for node in part.nodes:
                if node not in outer:
                    outer[node] = scoped(node, instance.name)
                    labels[outer[node]] = f"{node} of {instance.name}"
            nodes = tuple(outer[node] for node in part.nodes)
            edges.append((f"{part.name} of {instance.name}", part.kind, nodes))
    return edges, labels


def check_block(parts: Sequence[Part], pins: tuple[str, ...]) -> None:
    """The same for a subcircuit alone, where a node that only one part touches is a fault too."""
    edges = [(part.name, part.kind, part.nodes) for part in parts]
    touches = Counter(node for part in parts for node in part.nodes)
    for pin in pins:
        if not touches[pin]:
            raise CircuitError(f"pin {pin} floats: no part touches it. Check its spelling")
    for name, _, nodes in edges:
        for node in nodes:
            if touches[node] == 1 and node not in (GROUND, *pins):
                raise CircuitError(
                    f"node {node} floats: only {name} touches it. Check its spelling"
                )
    _check_grounded(edges, {}, (GROUND, *pins))
    _check_loops(edges)


def _paths(
    neighbours: dict[str, list[tuple[str, str]]], starts: tuple[str, ...]
) -> dict[str, tuple[str, str] | None]:
    """For each node that can be reached, the node and the part that lead back toward `starts`."""
    reached: dict[str, tuple[str, str] | None] = dict.fromkeys(starts)
    queue = deque(starts)
    while queue:
        here = queue.popleft()
        for there, name in neighbours[here]:
            if there not in reached:
                reached[there] = (here, name)
                queue.append(there)
    return reached


def _joined(edges: list[_Edge], held: tuple[str, ...]) -> Collection[str]:
    neighbours = defaultdict(list)
    for name, kind, nodes in edges:
        if kind not in "KFG":  # A current source fixes no voltage.
            neighbours[nodes[0]].append((nodes[1], name))
            neighbours[nodes[1]].append((nodes[0], name))
    return _paths(neighbours, held)


def _check_grounded(edges: list[_Edge], labels: dict[str, str], held: tuple[str, ...]) -> None:
    reached = _joined(edges, held)
    for name, _, nodes in edges:
        for node in nodes:
            if node not in reached:
                raise CircuitError(
                    f"node {labels.get(node, node)}, at {name}, floats: nothing joins it to "
                    "ground. Give that part of the circuit a capacitance or a resistance to ground"
                )


def _check_loops(edges: list[_Edge]) -> None:
    leader: dict[str, str] = {}

    def find(node: str) -> str:
        while (above := leader.get(node, node)) != node:
            leader[node] = leader.get(above, above)
            node = above
        return node

    neighbours: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for name, kind, nodes in edges:
        if kind not in "LVEH":
            continue
        start, end = nodes[:2]
        if find(start) == find(end):
            loop, back = [name], _paths(neighbours, (start,))
            while step := back[end]:
                end, part = step
                loop.append(part)
            listed = ", ".join(loop[:6]) + (f" and {len(loop) - 6} more" if len(loop) > 6 else "")
            raise CircuitError(
                f"a loop of ideal inductors or sources has no defined current: {listed}. "
                "Give one of them a series resistance"
            )
        leader[find(start)] = find(end)
        neighbours[start].append((end, name))
        neighbours[end].append((start, name))
