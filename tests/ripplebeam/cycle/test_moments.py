"""What changes from moment to moment: tunes, chromaticities, limits, and the machine itself."""

from dataclasses import replace

import numpy as np
import pytest

import ripplebeam
from beam.bunch.injection import GivenParticles
from ripplebeam.linear.observables import EmittanceGrowth, Orbit, Tune
from tests.ripplebeam.cycle.ramps import (
    CASE,
    RATIO,
    SLOW,
    SUPPLIED,
    TRAPEZOID,
    budget,
    chain_of,
    cycle_for,
    lines_in,
    momentum,
    tracked_growth,
)

PERIOD = 1 / 1069748.141
QX = 3.637189


def flat(turns, **tunes):
    """A cycle at one energy, over which the tunes go from the lattice's to these."""
    end = {"time": turns * PERIOD}
    ramp = {"points": [end | {"kinetic_energy": 1e8}], "tunes": [end | tunes]}
    return {"rf.ramp": ramp, "tracking.turns": turns}


def test_tracked_particles_have_the_tunes_and_chromaticities_of_each_moment():
    """A particle on momentum, and one beside it. Three turns give a tune, whatever the optics."""
    rows = [[1e-5, 0, 1e-5, 0, 0, 0], [1e-5, 0, 1e-5, 0, 0, 1e-4], [0, 0, 0, 0, 0, 1e-4]]
    settings = flat(400, qx=3.7, qy=3.2, dqx=1, dqy=-8) | {"tracking.turns": 460}
    settings |= {"rf.voltage": 1e-6, "rf.harmonic": 2}
    settings |= {"lattice.match.sextupoles": ["qf", "qd"]}
    bunch = chain_of(settings | {"tracking.precision": "double"}).bunch
    given = GivenParticles(optics=bunch.optics, macroparticles=3, coordinates=np.transpose(rows))
    bunch = replace(bunch, injection=given)
    tracker, places = bunch.tracker(1, threads=1), []
    for _ in range(460):
        tracker.track(1)
        places.append(tracker.coordinates[[0, 2]].T.copy())
    places = np.array(places)
    places = np.stack([places[:, 0], places[:, 1] - places[:, 2]], axis=1)

    def tunes(x):
        cosine = np.sum((x[2:] + x[:-2]) * x[1:-1], axis=0) / (2 * np.sum(x[1:-1] ** 2, axis=0))
        return [4, 3] + np.array([-1, 1]) * np.arccos(cosine) / (2 * np.pi)

    start = np.array([bunch.optics.qx, bunch.optics.qy])
    assert tunes(places[179:220])[0] == pytest.approx(np.add(start, [3.7, 3.2]) / 2, abs=1e-3)
    on, off = tunes(places[405:])
    # The tracker has a thick magnet to first order in the change of its strength.
    assert on == pytest.approx([3.7, 3.2], abs=2e-4)
    assert (off - on) / 1e-4 == pytest.approx([1, -8], abs=0.05)


def test_a_tune_that_sweeps_over_a_line_adds_what_the_crossing_formula_and_tracking_give():
    settings = flat(2000, qx=QX + 0.1) | {"beam.macroparticles": 64, "beam.sigma_z": 0.1}
    settings |= {"small_effects.quiet_start": True}
    frequency = (QX + 0.05 - 3) / PERIOD
    theory = lines_in(cycle_for(settings), frequency, 2e-5).growths
    there = ripplebeam.machine(CASE, {"rf.ramp.enabled": False, "lattice.match.qx": QX + 0.05})
    kick = abs(there.chain.response().dipole_weights[0, 0]) * 2e-5  # √(β / 2) θ
    formula = 2 * kick**2 / (8 * 0.1 / 2000) / 2e-6
    # The start and the end may each add an amplitude of 1 / (2 sin π 0.05) to the crossing's 141.
    assert 1 < theory.total[0, 0] / formula < (1 + 2 * 3.2 / 141) ** 2
    fade = np.clip(np.arange(2000, 0, -1) / 200, 0, 1)
    tracked = tracked_growth(chain_of(settings), frequency, 2e-5, fade)[0]
    assert tracked == pytest.approx(formula, rel=2 * 3.2 / 141)


def test_a_trimmed_familys_current_follows_its_strength():
    """A line keeps its amperes, and noise its fraction of the present current."""
    settings = SUPPLIED | {"lattice.wiring": [{"positions": "*", "magnets": "qf"}]}
    settings |= {"rf.ramp.tunes": [{"time": 9e-3, "qx": 3.9}], "supply.model": "listed"}
    settings |= {"noise": {"rms": 1e-4, "lines": [{"frequency": 50, "amplitude": 1e-4}]}}
    first = ripplebeam.machine(CASE, settings)
    last = first.at(10e-3)
    top = ripplebeam.machine(CASE, settings | {"budget.operating_point": "flat_top"})
    before, after = (
        x.chain.bunch.lattice.elements[x.chain.wiring.magnets[0]].k1 for x in (first, top)
    )
    assert top.chain.response().optics.qx == pytest.approx(3.9) and after / before > 1.04
    for machine in last, top:
        current = machine.loops[0].loop.injection_current
        assert current == pytest.approx(100 * RATIO * after / before, rel=1e-5)
    name = first.magnets[0]
    assert abs(last.spectrum.peaks([name])[0, 0]) == pytest.approx(1e-4 * 100 / current, rel=1e-5)
    assert last.spectrum.density(name, 100) == pytest.approx(first.spectrum.density(name, 100))
    settings |= {"noise": {"rms": 1e-4}, "tracking.arrival_times": False}
    trimmed, plain = (
        chain_of(settings | x).ripple_table(seed=1)[16900:17000]
        for x in ({}, {"rf.ramp.tunes": []})
    )
    assert trimmed == pytest.approx(plain * after / before, rel=1e-5)


def test_the_machine_at_a_moment_is_that_of_a_study_written_for_it():
    settings = TRAPEZOID | {"rf.ramp.tunes": [{"time": 4e-3, "qy": 3.2}], "tracking.turns": 500}
    machine, frequency = ripplebeam.machine(CASE, settings), [100.0, 3e5]
    top = ripplebeam.machine(CASE, settings | {"budget.operating_point": "flat_top"})
    for observable in Orbit(), Tune(), EmittanceGrowth("x"):
        ours, theirs = (
            x.sensitivity(observable).mask(1, frequency).level for x in (machine.at(9.5e-3), top)
        )
        assert ours == pytest.approx(theirs, rel=0.01)
    middle = machine.at(2e-3).chain
    assert middle.response().optics.qy == pytest.approx((3.067991 + 3.2) / 2, abs=2e-4)
    assert middle.bunch.lattice.reference.momentum == pytest.approx(momentum(1e8) * (7 + RATIO) / 8)
    with pytest.raises(ripplebeam.StudyError, match="it runs from 0 to 10 ms"):
        machine.at(11e-3)
    with pytest.raises(ripplebeam.StudyError, match="needs a study with a ramp"):
        ripplebeam.machine(CASE, {"rf.ramp.enabled": False}).at(0)


def test_each_part_of_a_cycle_has_its_own_limits(tmp_path):
    """The orbit from steady amperes falls as 1 / p, but for up to 3.4 % more that a moment has
    from the damping of its resonances."""
    parts = [{"stop": 5e-3, "orbit_ripple": 0.1}, {"start": 9e-3, "orbit_ripple": 1e-5}]
    settings = TRAPEZOID | SLOW | {"budget.parts": parts, "tracking.turns": 100}
    settings |= {"noise.lines": [{"frequency": 10, "amplitude": 1e-4}]}
    result = budget(settings, out=tmp_path)
    stored = ripplebeam.machine(CASE, settings).sensitivity(Orbit())
    first = 1e-4 / stored.mask(1, [10.0]).level[0]
    orbits = [result.present[x] for x in ("orbit_in_part_1", "orbit", "orbit_in_part_2")]
    assert orbits == pytest.approx(first / np.array([1, (1 + RATIO) / 2, RATIO]), rel=0.04)
    assert result.allowed(10) == pytest.approx(1e-4 * 1e-5 / orbits[2], rel=1e-3)
    assert "over the budget" in str(result) and "orbit ripple in part 2" in str(result)
    row = result.specification[0]
    assert row["binding"]["current_ppm"] == "orbit_in_part_2"
    assert row["moment_s"]["current_ppm"] >= 9e-3
    settings |= {"budget.operating_point": "flat_top", "budget.space_charge": "off"}
    top = budget(settings | {"budget.points": 0})
    assert 1 <= top.allowed(10) * RATIO / result.allowed(10) < 1.04


def test_the_growth_by_the_end_of_a_part_has_only_the_crossings_before_it():
    """The line crosses at 5.03 ms."""
    parts = [{"stop": 4.5e-3, "growth": 1e-3}, {"start": 4.5e-3, "stop": 6e-3, "growth": 0.5}]
    present = budget(SLOW | {"budget.parts": parts}).present
    assert present["growth_x_in_part_1"] < 1e-3
    assert present["growth_x_in_part_2"] == pytest.approx(0.1804, rel=0.05)


def tunes(*points):
    return {"rf.ramp.tunes": [*points]}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (tunes({"time": 8e-3, "qy": 2.932009}), "rf.ramp.tunes: At 4 ms Qy reaches the integer 3"),
        (tunes({"time": 8e-3, "qx": 3.4}), r"At 4.6\d+ ms Qx reaches the half-integer 3.5"),
        (tunes({"time": 0, "qx": 3.7}, {"time": 1e-3, "qx": 3.8}), "set lattice.match.qx"),
        (tunes({"time": 2e-3, "qx": 3.7}, {"time": 1e-3}), "rf.ramp.tunes: the point at 0.001 s"),
        (tunes({"time": 1, "qx": 3.7}), "tunes has a point at 1 s, and the ramp ends at 0.01 s"),
        ({"budget.parts": [{"start": 1, "growth": 0.1}]}, "budget.parts.1 starts at 1 s"),
        ({"budget.parts": [{"growth": 0.1}] * 2}, "budget.parts: a part starts at 0 s, before"),
    ],
)
def test_tunes_and_parts_that_cannot_be_are_refused_with_the_moment_and_the_key(settings, message):
    with pytest.raises(ripplebeam.StudyError, match=message):
        budget(settings)
