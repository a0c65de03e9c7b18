"""A chain like an LHC sector: no resistance, an earthing point, and a bus out and back."""

from pathlib import Path

import numpy as np
import pytest

import ripplebeam
from circuits import CircuitError, find_resonances, transfer_functions
from circuits.parts import Block, Part
from circuits.steady import SteadyState
from tests.circuits.rings import booster, dc_string, ngspice_ac

LHC = Path(__file__).parent / "spice_cases" / "lhc.toml"
FREQUENCY = [1.0, 18.4, 50.0, 600.0, 8000.0]
OWN_PARTS = {
    "circuit.filter": "none",
    "circuit.faults": [],
    "circuit.stray": {"capacitance": "2 uF", "resistance": 5},
    "circuit.magnet.eddy_resistance": "none",
    "circuit.magnet.eddy_ladder": [{"resistance": 12, "inductance": "30 mH"}],
    "circuit.bus_order": "out_and_return",
    "circuit.earths": [{"at": "MB154", "resistance": 10}],
}
# Out through the odd magnets and back through the even ones, with the earth at the far end.
TUNNEL = [*range(1, 154, 2), *range(154, 0, -2)]
DECK = """A dipole chain
.subckt dipole in out
Lcoil in out 98.7m
Reddy in loop 12
Leddy loop out 30m
Rparallel in out 100
Cin in 0 150n
Cout out 0 150n
.ends
Vsupply n0 n154 DC 0 AC {differential}
Cplus n0 frame 1u
Cminus n154 frame 1u
Rframe frame lift 5
Vlift lift 0 DC 0 AC {lift}
Rearth n77 0 10
""" + "\n".join(f"X{number} n{k} n{k + 1} dipole" for k, number in enumerate(TUNNEL))


def ring_of(settings):
    return ripplebeam.magnet_circuit(ripplebeam.load_study(LHC, settings))


@pytest.mark.parametrize(("mode", "volts"), [("differential", (1, 0)), ("common", (0, 0.5))])
def test_the_chain_equals_a_deck_written_for_plain_ngspice(mode, volts, tmp_path):
    deck = DECK.format(differential=volts[0], lift=volts[1])
    theirs = ngspice_ac(deck, tmp_path, FREQUENCY, [f"l.x{k}.lcoil#branch" for k in range(1, 155)])
    (tmp_path / "chain.cir").write_text(deck)
    as_netlist = {
        "circuit.netlist": tmp_path / "chain.cir",
        "circuit.sources": "Vsupply",
        "circuit.common_sources": "Vlift",
        "circuit.fields": [f"X{k}.Lcoil" for k in range(1, 155)],
        "circuit.faults": [],
        "circuit.cure.damping_resistance": "none",
    }
    for ring in (ring_of(OWN_PARTS), ring_of(as_netlist)):
        assert [k + 1 for k in ring.electrical_order] == TUNNEL
        for engine in ("ngspice", "skrf"):
            ours = getattr(transfer_functions(ring, FREQUENCY, engine), mode)[..., 0]
            assert np.all(np.abs(ours - theirs) < 1e-6 * np.abs(theirs).max(axis=1, keepdims=True))


@pytest.mark.parametrize("resistance", [0, 1e-9, 3e-10, 1e-11])
def test_the_poles_hold_down_to_no_resistance(resistance):
    found = find_resonances(ring_of({"circuit.magnet.resistance": resistance}), 1, 1e5)
    assert [x.mode for x in found] == ["common", "differential"] * 2
    assert (round(found[0].frequency, 1), round(found[0].q, 3)) == (18.4, 6.015)


@pytest.mark.parametrize("engine", ["ngspice", "skrf"])
def test_a_resistance_far_below_the_reactance_changes_no_current(engine):
    small = {"circuit.cells": 12, "circuit.faults": []}
    rings = (ring_of(small | {"circuit.magnet.resistance": x}) for x in (0, 1e-11))
    without, tiny = (transfer_functions(ring, FREQUENCY, engine).common for ring in rings)
    assert np.abs(tiny - without).max() < 1e-9 * np.abs(without).max()


def test_a_chain_with_no_filter_needs_no_direct_voltage():
    line = {"supply.model": "listed", "supply.lines": [{"frequency": 50, "differential": 1}]}
    small = {
        "circuit.cells": 4,
        "circuit.earths": [{"at": "supply_1", "side": "both", "resistance": 50}],
    }
    summary = ripplebeam.circuit(LHC, OWN_PARTS | line | small).summary
    assert abs(summary["operating_point"]["dc_voltage_v"]) < 1e-9
    assert (summary["faults"], summary["ripple"]["rms"] > 0) == ([], True)


def test_superconducting_coils_in_parallel_share_the_direct_current_by_their_flux():
    coils = (
        Part("L1", ("x", "b"), 1e-3),
        Part("L2", ("b", "x"), 3e-3),
        Part("R1", ("a", "x"), 2.0),
    )
    state = SteadyState(dc_string(Block("pair", ("a", "b"), coils, (("L1", 1.0),))))
    assert state.field(state.solve(0)) == pytest.approx([0.5 * 3 / 4], rel=1e-12)


@pytest.mark.parametrize(("side", "plus"), [("before", 1), ("after", 0), ("both", 0.5)])
def test_an_earth_at_the_supply_sets_its_terminals_against_ground(side, plus):
    bare = {
        "circuit.cells": 2,
        "circuit.magnet.ground_capacitance": 0,
        "circuit.stray.capacitance": 0,
    }
    earth = {"circuit.earths": [{"at": "Supply_1", "side": side, "resistance": 10}]}
    terminals = transfer_functions(ring_of(OWN_PARTS | bare | earth), [50.0]).terminals
    assert terminals[0, :, 0, 0, 0] == pytest.approx([plus, plus - 1], abs=1e-12)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"circuit.earths": [{"at": "MB155"}]}, "no magnet or supply is named MB155"),
        ({"circuit.earths": [{"at": "MB1", "side": "both"}]}, "would short it"),
        ({"circuit.bus_order": [1, 2, 2]}, "must name each of the 154 cells once"),
    ],
)
def test_an_earth_or_a_bus_that_cannot_be_is_named(settings, message):
    with pytest.raises((ripplebeam.StudyError, CircuitError), match=message):
        ring_of(settings)


def test_a_choke_that_rings_with_its_own_bank_is_no_common_mode():
    ring = booster(cells=16)
    tank, *others = find_resonances(ring, 5, 2000)
    # Each tank rings nearly alone, so no current needs the ground, and no V_DM drives it.
    assert tank.frequency == pytest.approx(1 / (2 * np.pi * np.sqrt(40e-3 * 8.3e-3)), rel=1e-3)
    assert tank.mode == "local"
    assert {x.mode for x in others if 300 < x.frequency < 1200} == {"common"}


def test_a_standing_wave_that_one_supply_drives_and_all_alike_do_not_is_a_common_mode():
    (wave,) = [x for x in find_resonances(booster(), 2950, 3000) if round(x.frequency) == 2963]
    assert wave.mode == "common"
