"""The example's sector, against its measured impedance and its deck for plain ngspice."""

from pathlib import Path

import numpy as np
import pytest

import ripplebeam
from circuits import transfer_functions
from tests.circuits.rings import ngspice_ac

EXAMPLE = Path(__file__).parents[3] / "examples" / "lhc_sector"
DECK = (EXAMPLE / "chain.cir").read_text("utf-8").removesuffix(".end\n")
FREQUENCY = [1.0, 50.0, 600.0, 7800.0, 12_000.0]
AS_DECK = {
    "circuit.netlist": EXAMPLE / "chain.cir",
    "circuit.sources": ["Vconverter"],
    "circuit.common_sources": ["Vlift"],
    "circuit.fields": ["XMB*"],
    "circuit.bus_order": "series",
    "circuit.earths": [],
}


def test_the_floating_dipole_has_the_measured_impedance_within_a_tenth(tmp_path):
    frequency, ohms, degrees = np.loadtxt(
        EXAMPLE / "dipole_impedance.csv", delimiter=",", skiprows=4, unpack=True
    )
    bench = DECK[: DECK.index("Vconverter")] + "X1 a b dipole\nI1 b a AC 1\nRleak b 0 1e12"
    fitted = ngspice_ac(bench, tmp_path, frequency, ["v(a,b)"])[:, 0]
    misses = np.abs(fitted / (ohms * np.exp(1j * np.radians(degrees))) - 1)
    print(f"The largest miss is {misses.max():.1%}.")
    assert len(misses) == 8 and misses.max() < 0.1


@pytest.mark.parametrize("mode", ["differential", "common"])
def test_the_sector_has_the_currents_of_its_deck_in_plain_ngspice(mode, tmp_path):
    deck = DECK
    if mode == "common":  # V_CM is the sum of both terminals' voltages
        deck = DECK.replace("AC 0", "AC 0.5").replace("AC 1", "AC 0")
    coils = [f"l.xmb{k}.lfield#branch" for k in range(1, 155)]
    theirs = ngspice_ac(deck, tmp_path, FREQUENCY, coils)
    for settings, engine in (({}, "ngspice"), ({}, "skrf"), (AS_DECK, "ngspice")):
        ring = ripplebeam.magnet_circuit(ripplebeam.load_study(EXAMPLE / "study.toml", settings))
        ours = getattr(transfer_functions(ring, FREQUENCY, engine), mode)[..., 0]
        miss = np.max(np.abs(ours - theirs) / np.abs(theirs).max(axis=1, keepdims=True))
        print(f"The largest miss with {engine} is {miss:.1e}.")
        assert miss < 1e-6
