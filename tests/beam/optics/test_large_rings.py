"""The memory that a ring's optics take."""

import copy
import math
import tracemalloc

from beam import Bend, Drift, Lattice, Quadrupole, Reference, twiss


def test_optics_take_under_two_kilobytes_an_element():
    """So 200,000 elements take under 400 MB."""
    bend, gap = Bend(length=2.5, angle=math.pi / 250), Drift(length=1.0)
    cell = sum(((Quadrupole(length=0.5, k1=k1), gap, bend, gap) for k1 in (0.62, -0.6)), ())
    twiss(Lattice(cell, Reference(1e9)))  # loads the kernel
    ring = Lattice(cell * 250, Reference(1e9))
    tracemalloc.start()
    twiss(ring)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * len(ring.elements)


def test_an_element_that_repeats_acts_as_its_copies_do():
    bend, gap = Bend(length=2.5, angle=math.pi / 12), Drift(length=1.0)
    cell = sum(((Quadrupole(length=0.5, k1=k1), gap, bend, gap) for k1 in (0.62, -0.6)), ())
    shared, copied = (
        twiss(Lattice(tuple(elements), Reference(1e9)))
        for elements in (cell * 12, map(copy.copy, cell * 12))
    )
    assert (shared.qx, shared.qy, shared.dqx) == (copied.qx, copied.qy, copied.dqx)
