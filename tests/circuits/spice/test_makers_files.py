"""Libraries as makers ship them: many parts, other dialects, Laplace sources and includes."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from circuits import CircuitError, Tolerance, impedance, read_subcircuit, transfer_functions
from circuits.passivity import check_passive_block
from circuits.spice.cards import included_files
from circuits.subcircuit import open_subcircuit
from tests.circuits.rings import dc_string, ngspice_ac

FREQUENCY = np.geomspace(1, 1e5, 6)
S = 2j * np.pi * FREQUENCY
LIBRARY = """* Chokes, by part number
.SUBCKT CORE 1 2 3 PARAMS:
L_L1 1 N01 {Lw} Rser={Rdc} Rpar=2k Cpar=1n
R_R1 N01 2 1m
C_C1 2 3 100p
.ENDS CORE
.subckt 1210_7701_9.1m 1 2 case
X1 1 2 case CORE PARAMS:
+ Lw=9.1m
+ Rdc=6m
.ends
.subckt 1210_7702_13m 1 2 case params: hot=1
X1 1 2 case CORE PARAMS: Lw=13m, Rdc={14m*hot}
.ends
.subckt clamp 1 2
D1 1 2 zener
.ends
"""


@pytest.fixture
def part(tmp_path):
    def call(cards, **options):
        (path := tmp_path / "part.cir").write_text(f"* a part\n.subckt part a b\n{cards}\n.ends\n")
        return read_subcircuit(path, **options)

    return call


def test_one_part_is_picked_from_a_library_with_its_pins_and_values(tmp_path):
    (path := tmp_path / "chokes.lib").write_text(LIBRARY)
    block = read_subcircuit(path, name="1210_7702_13M", pins=["1", "2"], parameters={"HOT": "1.5"})
    expected = 1e-3 + 1 / (1 / (21e-3 + S * 13e-3) + 1 / 2e3 + S * 1e-9)
    assert_allclose(impedance(block, FREQUENCY), expected, rtol=1e-9)
    for options, message in [
        ({}, "which of 1210_7701_9.1m, 1210_7702_13m, clamp is meant.*subcircuit_name"),
        ({"name": "7702"}, "Did you mean 1210_7702_13m"),
        ({"name": "1210_7702_13m", "parameters": {"cold": 1}}, "no parameter cold; it has hot"),
        ({"name": "1210_7702_13m", "pins": ["1", "9"]}, "whose pins are 1 2 case"),
    ]:
        with pytest.raises(CircuitError, match=message):
            read_subcircuit(path, **options)


@pytest.mark.parametrize("engine", ["ngspice", "skrf"])
@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        ("G1 a b LAPLACE {V(a,b)} = {1/(2+s*10m)}", 2 + S * 0.01),
        ("G1 a b laplace {v(a)-v(b)} {1/(2+s*10m)}", 2 + S * 0.01),
        ("G1 a b a b Laplace=(1+s*1u)/(2+s*10m)", (2 + S * 0.01) / (1 + S * 1e-6)),
        ("V1 a c 0\nE1 c b LAPLACE {I(V1)} {3+s*1m+s^2*1n}", 3 + S * 1e-3 + S**2 * 1e-9),
        ("V1 a c 0\nB1 c b V=I(V1) laplace={5/(1+s/1k)**2}", 5 / (1 + S / 1e3) ** 2),
        ("V1 a c 0\nE1 c b VALUE={2*I(V1)+1m*DDT(I(V1))}", 2 + S * 1e-3),
        ("R1 a b 10 tc=0.004 temp=77", 12 + 0 * S),
        ("C1 a b 1u Rser=2 Lser=1m m=2", (2 + S * 1e-3 + 1e6 / S) / 2),
        ("X1 a b half m=4\n.subckt half p q\nR1 p x 8\nL1 x q 1m\n.ends", 2 + S * 0.25e-3),
        (".param n=2\n.if (n=1)\nR1 a b 1\n.elseif (n>1)\nR1 a b 2\n.else\nR1 a b 3\n.endif", 2),
        ("T1 a b b b Z0=50 TD=1u", 50 * np.tanh(S * 1e-6)),
        ("T1 a b open b Zo=50 F=250k", 50 / np.tanh(S * 1e-6)),
    ],
)
def test_a_card_has_the_impedance_of_its_formula(cards, expected, engine, part):
    assert_allclose(impedance(part(cards), FREQUENCY, engine), expected, rtol=1e-7)


def test_a_skin_effect_in_the_root_of_s_is_solved_without_ngspice(part):
    block = part("R1 a 1 5m\nG1 1 2 1 2 laplace={1/(2m*sqrt(s/(2*pi)))}\nL1 2 b 1m")
    expected = 5e-3 + 2e-3 * np.sqrt(1j * FREQUENCY) + S * 1e-3
    check_passive_block(block, 1e5)
    transfer = transfer_functions(pickle.loads(pickle.dumps(dc_string(block))), FREQUENCY)
    assert transfer.engine == "skrf"
    assert_allclose(transfer.differential.ravel(), 1 / expected, rtol=1e-9)
    with pytest.raises(CircuitError, match="Use the skrf engine"):
        impedance(block, FREQUENCY, "ngspice")


def test_tolerances_leave_a_laplace_source_as_it_is(part):
    ring = dc_string(part("Vfield a c 0\nG1 c b c b laplace=1/(2+s*10m)"))
    drawn = Tolerance(0.1, 0.1, 0.1).draw(ring, np.random.default_rng(1))
    assert drawn == ring


def test_a_k_of_many_windings_couples_each_pair(part, tmp_path):
    coils = "L1 a b 1m\nL2 x 0 2m\nR2 x 0 5\nL3 y 0 3m\nR3 y 0 7\n"
    pairs = "K1 L1 L2 0.9\nK2 L1 L3 0.9\nK3 L2 L3 0.9"
    deck = f"pairs\nI1 0 a DC 0 AC 1\nVb b 0 0\n{coils}{pairs}"
    theirs = ngspice_ac(deck, tmp_path, FREQUENCY, ["v(a)"])[:, 0]
    assert_allclose(impedance(part(coils + "K1 L1 L2\n+ L3 0.9"), FREQUENCY), theirs, rtol=1e-9)
    assert part(coils + "K1 L1 L2 L3 1").parts  # which is on the edge of what is passive
    with pytest.raises(CircuitError, match=r"line 8: the couplings k1 are not passive"):
        part(coils + "K1 L1 L2 L3 -0.51")  # The least eigenvalue is 1 + 2k.


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ("R1 a b 100\nG1 a b a b -0.0101", "gives back .* more power"),
        ("R1 a b 100\nG1 a b a b -0.0099", None),
        ("G1 a b a b laplace=1/(-1m+s*10m)", "gives back .* more power"),
        ("G1 a b a b laplace=1/(1-s*1m)", "grows by itself"),  # Its resistance is positive.
        ("V1 a c 0\nE1 c b laplace {i(V1)} {10*exp(-s*1m)}", "gives back .* more power"),
    ],
)
def test_controlled_sources_may_not_give_power(cards, message, part):
    if not message:
        assert check_passive_block(part(cards), 1e5) is None
        return
    with pytest.raises(CircuitError, match=f"not passive.*{message}"):
        check_passive_block(part(cards), 1e5)


def test_files_are_included_from_the_folder_and_from_nowhere_else(tmp_path):
    (models := tmp_path / "study" / "models").mkdir(parents=True)
    (tmp_path / "private.lib").write_text(".param r=1\n")
    (tmp_path / "study" / "Common Values.lib").write_text("* shared\n.param r=7\nR1 a b 1,5\n")
    (models / "link.lib").symlink_to(tmp_path / "private.lib")

    def read(line, folder=tmp_path / "study"):
        (models / "part.cir").write_text(f"{line}\n.subckt part a b\nR1 a b {{r}}\n.ends\n")
        return read_subcircuit(models / "part.cir", folder=folder)

    assert read('.INC "..\\common values.LIB"').parts[0].value == 7
    assert read(".lib '../Common Values.lib' ; as in PSpice").parts[0].value == 7
    assert [x.name for x in included_files(models / "part.cir", models.parent)] == [
        "Common Values.lib"
    ]
    for name in ("../../private.lib", tmp_path / "private.lib", "link.lib"):
        with pytest.raises(CircuitError, match=r"part\.cir: line 1: .* lies outside"):
            read(f".include {name}")
    with pytest.raises(CircuitError, match="lies outside"):
        read('.include "../Common Values.lib"', None)
    with pytest.raises(CircuitError, match="includes itself"):
        read(".include part.cir")
    with pytest.raises(CircuitError, match="has no section fast; it has none"):
        read('.lib "../Common Values.lib" fast')


def test_commands_are_not_run_and_a_value_that_simulators_read_otherwise_is_named(tmp_path):
    (path := tmp_path / "part.cir").write_text(
        f".control\nshell touch {tmp_path}/ran\n.endc\n.param z=7\n"
        ".subckt inner p q r=1 z=2\nR1 p q {r}\n.ends\n"
        ".subckt part a b\nX1 a b inner r={z}\n.ends\n"
    )
    found = open_subcircuit(path, "", "", (), {}, "", None)
    assert impedance(found.block, [1.0], "ngspice") == pytest.approx(2)
    assert not (tmp_path / "ran").exists()
    assert "line 1: the commands of .control are not run" in found.notes[0]
    assert "line 9: r={z} is 2, as in ngspice" in found.notes[1]


def test_a_file_that_multiplies_itself_is_stopped(part):
    levels = [f".subckt s{k} p q\nX1 p q s{k + 1}\nX2 p q s{k + 1}\n.ends" for k in range(19)]
    with pytest.raises(CircuitError, match="the limit is 2,000 parts"):
        part("\n".join(["X1 a b s0", *levels, ".subckt s19 p q\nR1 p q 1\n.ends"]))
