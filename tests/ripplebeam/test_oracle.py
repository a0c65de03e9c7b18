"""The whole chain against one that shares no code with it.

Volts at a supply → a deck written by hand, in the program ngspice → amperes → ΔI/I → MAD-X's closed
orbit and tunes. The ring is 12 FODO cells, and the circuit feeds either its bends or its QF.
"""

import subprocess
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest

import ripplebeam

Madx = pytest.importorskip("cpymad.madx").Madx
pytestmark = [
    pytest.mark.usefixtures("no_drawing"),
    pytest.mark.parametrize("energy", [1e9, 1.8e9], ids=["design", "higher"]),
]

RING = Path(__file__).parent / "sampling" / "fodo.madx"
MASS, EMITTANCE, MAGNETS, TURNS = 938.272089e6, 1e-6, 12, 100
LINES = {500.0: (20.0, 0.0), 1000.0: (8.0, 900.0)}  # Hz: peak V_DM, and V_CM = V₊G + V₋G
FREQUENCY = np.array(list(LINES))
# A line is not quite static: the orbit lags by 2π f / f₀ / (2 sin πQ) = 0.16 %, and up to a turn.
LAG = 0.005


def study(energy, magnets):
    parts = {
        "inductance": 5e-3,
        "resistance": 0.02,
        "eddy_resistance": 800,
        "ground_capacitance": 5e-8,
    }
    lines = [{"frequency": f, "differential": dm, "common": cm} for f, (dm, cm) in LINES.items()]
    values = {
        "circuit": {"cells": MAGNETS, "supplies": 1, "magnets": ["M"], "magnet": parts}
        | {"dc_current": 500, "ac_current": 400, "choke": "none", "bank": "none", "filter": "none"}
        | {"stray": {"capacitance": 1e-6, "resistance": 10}},
        "supply": {"model": "listed", "lines": lines},
        "noise": {"rms": 0},
        "lattice": {"file": str(RING), "kinetic_energy": energy}
        | {"wiring": [{"positions": "M*", "magnets": magnets}]},
        "rf": {"voltage": 0, "harmonic": 1},
        "beam": {"macroparticles": 100, "injection_turns": 1, "sigma_z": "coasting"}
        | {"sigma_delta": 0, "emittance_x": EMITTANCE, "emittance_y": EMITTANCE},
        "tracking": {"turns": TURNS, "precision": "double"},
        "budget": {"points": 0, "space_charge": "off", "stop": 5000, "loss": "none"},
    }
    return ripplebeam.load_study("booster", values | {"seeds": 1, "cases": ["baseline", "ripple"]})


@cache
def amperes(frequency, differential, common):
    """In each magnet's inductance, from the plus lead to the minus lead."""
    cards = ["by hand", f"Vdm n0 n{MAGNETS} AC {differential}", f"Vcm source 0 AC {common / 2}"]
    cards += ["Rstray source frame 10", "Cplus n0 frame 0.5u", f"Cminus n{MAGNETS} frame 0.5u"]
    for k in range(MAGNETS):
        cards += [f"R{k} n{k} m{k} 20m", f"L{k} m{k} n{k + 1} 5m", f"Reddy{k} m{k} n{k + 1} 800"]
        cards += [f"Ca{k} n{k} 0 25n", f"Cb{k} n{k + 1} 0 25n"]
    vectors = " ".join(f"l{k}#branch" for k in range(MAGNETS))
    cards += ["Rfloat n0 0 1e12", ".control", "set numdgt=12", f"ac lin 1 {frequency} {frequency}"]
    cards += [f"wrdata out.txt {vectors}", ".endc", ".end"]
    with TemporaryDirectory() as folder:
        Path(folder, "deck.cir").write_text("\n".join(cards) + "\n")
        subprocess.run(["ngspice", "-b", "deck.cir"], cwd=folder, capture_output=True)
        _, real, imaginary = np.loadtxt(Path(folder, "out.txt")).reshape(-1, 3).T
    return real + 1j * imaginary


def relative(energy, lines=LINES):
    """ΔI/I (lines, magnets). 500 − 400 A bends the design's 1 GeV, and the current goes as p."""
    momentum, design = (np.sqrt(t * (t + 2 * MASS)) for t in (energy, 1e9))
    return np.array([amperes(f, *volts) for f, volts in lines.items()]) / (100 * momentum / design)


@cache
def madx():
    """Per unit of ΔI/I: x, px (places, magnets) from two bends each; Qx, Qy from one QF each."""
    with Madx(stdout=False) as m:
        m.call(str(RING))
        m.input("cav, volt=0; use, sequence=ring;")
        bare = m.twiss()
        optics = {name: bare[name][0] for name in ("betx", "alfx")} | {"qx": bare.summary.q1}
        quads = np.flatnonzero(bare.k1l > 0)
        # The mean of β over a quadrupole, from its ends: α changes by (k β − γ) along it.
        slopes = []
        for beta, alpha, k in ((bare.betx, bare.alfx, 0.62), (bare.bety, bare.alfy, -0.62)):
            invariant = k * beta[quads] + (1 + alpha[quads] ** 2) / beta[quads]
            slopes.append((invariant * 0.5 + alpha[quads] - alpha[quads - 1]) / (8 * np.pi))
        orbits = []
        for k in range(MAGNETS):
            m.input("use, sequence=ring; select, flag=error, clear;")
            m.input("".join(f"select, flag=error, range=b[{2 * k + n}];" for n in (1, 2)))
            m.input(f"efcomp, dkn={{{1e-6 * 2 * np.pi / 24}}};")
            moved = m.twiss()
            orbits.append([moved.x / 1e-6, moved.px / 1e-6])
    x, px = np.transpose(orbits, (1, 2, 0))
    return x, px, np.array(slopes), optics


def normalised(x, px):
    """√(2J) exp(i phase) at the start of the ring."""
    optics = madx()[3]
    return (x - 1j * (optics["alfx"] * x + optics["betx"] * px)) / np.sqrt(optics["betx"])


def steady(phasors, times):
    return (np.exp(2j * np.pi * np.outer(times, FREQUENCY)) @ phasors).real


def clock(energy, shown):
    """The time at injection, which the seed draws: from the first line, in the first magnet."""
    found = np.mean(shown.magnets[:, 0] * np.exp(-2j * np.pi * FREQUENCY[0] * shown.time))
    return np.angle(found / relative(energy)[0, 0]) / (2 * np.pi * FREQUENCY[0])


def shown_ripple(energy, magnets):
    return ripplebeam.ripple(study(energy, magnets), duration=2e-3, interval=2e-5)


def test_ripple_gives_the_decks_amperes_over_the_injection_current(energy):
    """One line fixes the clock. The other then has a phase of its own, and so shows a sign."""
    shown = shown_ripple(energy, "b")
    expected = steady(relative(energy), shown.time + clock(energy, shown))
    assert shown.magnets == pytest.approx(expected, abs=1e-5 * np.abs(expected).max())
    assert np.ptp(np.abs(relative(energy)[1])) > 0.5 * np.abs(relative(energy)[1]).max()


def test_run_moves_the_beam_about_madxs_closed_orbit(energy):
    result, (x, px, _, optics) = ripplebeam.run(study(energy, "b"), progress=False), madx()
    period = 120 / 299_792_458 / np.sqrt(1 - (MASS / (MASS + energy)) ** 2)
    turns = np.arange(TURNS + 1)
    field = steady(relative(energy), clock(energy, shown_ripple(energy, "b")) + period * turns)
    orbit = normalised(field @ x[0], field @ px[0])
    expected = orbit - orbit[0] * np.exp(2j * np.pi * optics["qx"] * turns)
    ripple, baseline = (result.turns[case] for case in ("ripple", "baseline"))
    tracked = normalised(*(ripple[name][0] - baseline[name][0] for name in ("mean_x", "mean_px")))
    peak = np.abs(normalised(x[0], px[0]) @ np.abs(relative(energy)).sum(axis=0))
    assert np.abs(tracked - expected).max() < 2 * LAG * peak < 0.1 * np.abs(expected).max()

    theory, orbits = result.summary["theory"], relative(energy) @ x.T
    largest = np.sqrt((np.abs(orbits) ** 2).sum(axis=0).max() / 2)
    # The rms comes from 4,096 random moments.
    assert theory["orbit_rms_m"]["x"] == pytest.approx(largest, rel=3 / np.sqrt(2 * 4096))
    assert theory["injection_growth"]["x"] == pytest.approx(mean_action(relative(energy)), rel=LAG)


def mean_action(phasors):
    """Of a beam that comes in beside the moved orbit, over its emittance."""
    x, px, _, _ = madx()
    parts = (normalised(one @ x[0], one @ px[0]) for one in (phasors.real, phasors.imag))
    return sum(np.sum(np.abs(part) ** 2) for part in parts) / 4 / EMITTANCE


def test_run_modulates_the_tunes_as_madxs_beta_functions_say(energy):
    offset = {"beam.offset.x": 1e-3, "beam.emittance_x": 0, "beam.emittance_y": 0}
    result, slopes = ripplebeam.run(study(energy, "qf"), offset, progress=False), madx()[2]
    depths = relative(energy) @ slopes.T
    rms = np.sqrt((np.abs(depths) ** 2).sum(axis=0) / 2)
    theory = result.summary["theory"]["tune_rms"]
    assert list(theory.values()) == pytest.approx(rms, rel=3 / np.sqrt(2 * 4096))

    period = 120 / 299_792_458 / np.sqrt(1 - (MASS / (MASS + energy)) ** 2)
    times = clock(energy, shown_ripple(energy, "qf")) + period * (np.arange(TURNS) + 0.5)
    ripple, baseline = (
        normalised(*(result.turns[case][name][0, -1] for name in ("mean_x", "mean_px")))
        for case in ("ripple", "baseline")
    )
    advance = 2 * np.pi * steady(depths[:, 0], times).sum()
    # The β beat moves the phase at both ends, by about one turn's share.
    beat = 2 * 2 * np.pi * np.abs(depths[:, 0]).sum()
    assert np.angle(ripple / baseline) == pytest.approx(advance, abs=beat)
    assert abs(advance) > 5 * beat


@pytest.mark.parametrize("mode", ["differential_mode_v", "common_mode_v"])
def test_budget_allows_the_volts_that_reach_each_limit(energy, mode):
    x, _, slopes, _ = madx()
    per_volt = relative(energy, {1000.0: (1.0, 0.0) if mode[0] == "d" else (0.0, 1.0)})
    orbit, tune = np.abs(per_volt @ x.T).max() / 2**0.5, np.abs(per_volt @ slopes.T).max() / 2**0.5
    loose = {"budget.growth": 1, "budget.orbit_ripple": 1, "budget.tune_ripple": 0.5}
    limits = [("b", "orbit_ripple", 1e-5, 1e-5 / orbit, LAG)]
    # The line fades out over 10 turns, and that rings with a few per cent of the power.
    limits += [("b", "growth", 1e-4, np.sqrt(1e-4 / mean_action(per_volt)), 0.03)]
    limits += [("qf", "tune_ripple", 1e-6, 1e-6 / tune, LAG)] * (mode[0] == "d")
    for magnets, name, limit, volts, rel in limits:
        result = ripplebeam.budget(
            study(energy, magnets), loose | {f"budget.{name}": limit}, progress=False
        )
        assert result.allowed(1000.0, mode) == pytest.approx(volts, rel=rel), name
