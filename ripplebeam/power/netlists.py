"""A study's circuits as SPICE decks, each of which runs as it is in `ngspice -b`."""

from contextlib import suppress

from circuits.deck import netlist
from circuits.errors import CircuitError
from ripplebeam.power.loop import Loop, build_loops
from ripplebeam.study.model import Study


def netlists(study: Study) -> dict[str, str]:
    """By file name. A family's names start with the family's."""
    return {
        "-".join(filter(None, (loop.name, name))): text
        for loop in build_loops(study)
        for name, text in loop_netlists(loop).items()
    }


def loop_netlists(loop: Loop) -> dict[str, str]:
    """None for a loop with a measured network, or a Laplace source that ngspice cannot hold."""
    ring, band = loop.ring, loop.table.sweep
    whole, sweep = ring.circuit(), (band.points_per_decade, band.start, band.stop)
    if not whole.is_lumped:
        return {}
    decks = {f"{name}.cir": netlist(x, ("start",), sweep) for name, x in ring.sections().items()}
    decks["ring.cir"] = netlist(ring, sweep=sweep)
    # A programme that the switching model refuses is an error only for a study that uses it.
    with suppress(CircuitError):
        decks["supply.cir"] = loop.source.switching().netlist()
    return decks
