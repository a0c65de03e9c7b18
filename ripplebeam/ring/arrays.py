"""A ring as the plain arrays that a result stores, and from which its report is drawn."""

import math
from typing import Any

import numpy as np

from beam.lattice.names import whole_magnets
from beam.lattice.strengths import strength
from beam.lattice.wiring import Wiring
from beam.optics.slicing import subdivide
from beam.optics.twiss import twiss
from ripplebeam.files.storage import Quantity, StoredArrays
from ripplebeam.ring.build import Synchrotron

# The optical functions, with their units. Dispersion is per δ, and phases are in turns.
FUNCTIONS = {"s": "m", "betx": "m", "alfx": "", "mux": "", "bety": "m", "alfy": "", "muy": ""}
FUNCTIONS |= {"dx": "m", "dpx": "", "dy": "m", "dpy": "", "x": "m", "px": "", "y": "m", "py": ""}
_PEAKS = ("betx", "bety", "dx", "dy", "x", "y")
_SAMPLES = 2000  # round the ring, so that curves are smooth and their peaks are found


def ring_arrays(ring: Synchrotron, wiring: Wiring | None = None) -> StoredArrays:
    lattice, optics = ring.lattice, ring.optics
    fine = twiss(subdivide(lattice, lattice.length / _SAMPLES)[0])
    reference = lattice.reference
    summary = {
        "length": optics.length,
        "qx": optics.qx,
        "qy": optics.qy,
        "dqx": optics.dqx,
        "dqy": optics.dqy,
        "gamma_t": optics.gamma_t if math.isfinite(optics.gamma_t) else None,
        "momentum_compaction": optics.momentum_compaction,
        **{f"{name}_max": float(np.abs(getattr(fine, name)).max()) for name in _PEAKS},
        "kinetic_energy_ev": reference.kinetic_energy,
        "mass_ev": reference.mass,
        "charge": reference.charge,
        "revolution_period_s": lattice.revolution_period,
    }
    return {
        "source": ring.source,
        "notes": np.array([*ring.notes, *(wiring.notes if wiring else ())], str),
        "summary": summary,
        "curves": {name: Quantity(getattr(fine, name), FUNCTIONS[name]) for name in ("s", *_PEAKS)},
        "magnets": _magnets(ring, wiring),
        "unwired_positions": np.array(wiring.unwired_positions, str) if wiring else None,
    }


def _magnets(ring: Synchrotron, wiring: Wiring | None) -> dict[str, Any]:
    """Those that are powered or wired. An unwired one has the position "" and the polarity 0."""
    feeds = {}
    if wiring:
        fed = zip(wiring.magnets, wiring.columns, wiring.polarity, strict=True)
        feeds = {index: (wiring.positions[column], sign) for index, column, sign in fed}
    elements, s = ring.lattice.elements, ring.lattice.positions
    magnets = [
        magnet
        for magnet in whole_magnets(ring.lattice)
        if any(index in feeds or elements[index].is_powered for index in magnet.indices)
    ]
    pieces: list[list[Any]] = [[elements[index] for index in magnet.indices] for magnet in magnets]
    feed = [feeds.get(magnet.indices[0], ("", 0)) for magnet in magnets]
    return {
        "name": np.array([magnet.name for magnet in magnets], str),
        "start": Quantity([s[magnet.indices[0]] for magnet in magnets], "m"),
        "end": Quantity([s[magnet.indices[-1] + 1] for magnet in magnets], "m"),
        "angle": Quantity([sum(p.bend_angle for p in each) for each in pieces], "rad"),
        "k1l": Quantity([sum(strength(p, 1).real for p in each) for each in pieces], "1/m"),
        "position": np.array([position for position, _ in feed], str),
        "polarity": np.array([sign for _, sign in feed], int),
    }
