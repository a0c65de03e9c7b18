"""Our reading of generated decks against plain ngspice's."""

import tempfile
from pathlib import Path

import numpy as np
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from circuits import impedance, read_netlist, read_subcircuit, transfer_functions
from tests.circuits.rings import ngspice_ac

FREQUENCY = [3.0, 700.0, 41e3]
NAMES = ("ka", "kb", "kc", "kd")
# Rounding of 1e-16, in matrices whose admittances span up to eight decades.
ROUNDING = 1e-7


class Deck:
    """Subcircuits that call each other. Every parameter is near 1, and is shadowed at random."""

    def __init__(self, rng, active):
        self.rng, self.active, self.files, self.declared = rng, active, {}, {}
        text = [f".param {name}={self.bounded(NAMES[:k])}" for k, name in enumerate(NAMES)]
        rng.shuffle(text)
        text += [".func bend(x, y) {x*ka + y}", ".global frame", "Rframe frame 0 {3*kb}"]
        for level in range(rng.randint(1, 3)):
            text.append(self.filed(self.subcircuit(level), level))
        self.top, self.text = f"level{level}", "\n".join(text)

    def term(self, names, depth):
        rng = self.rng
        if not depth:
            return rng.choice([*names, *names, "2", ".5", "1.5e0", "700m", "0.002k"])
        x, y = (self.term(names, rng.randrange(depth)) for _ in range(2))
        forms = [
            f"{x}+{y}", f"{x} - {y}", f"{x}*{y}", f"({x})/(1+abs({y}))", f"(-{x})", f"({x})**2",
            f"(-2^2*({x}))", f"3*-2*({x})", f"sqrt(abs({x}))", f"min({x},{y})", f"max({x}, {y})",
            f"ln(2+abs({x}))", f"log(2+abs({x}))", f"exp(sin({x}))", f"pow(cos({x}),3)",
            f"pwr(sin({x})-2,1.5)", f"(({x})>1.234 ? {y} : 3)", f"2^3^2/60 + (({x})>9 || 1<2)",
        ]  # fmt: skip
        return rng.choice(forms)

    def bounded(self, names, factor="1"):
        inside = f"{factor}*(1.5+sin({self.term(names, self.rng.randint(0, 2))}))"
        return self.rng.choice(["{%s}", "'%s'", "{ %s }"]) % inside

    def value(self, factor):
        plain = self.rng.choice([factor, f"{{{factor}*(1+abs(bend(kc, 1)))}}"])
        return self.rng.choice([plain, self.bounded(NAMES, factor), self.bounded(NAMES, factor)])

    def values(self, names):
        """A name may use those before it and itself, so that none depend on each other."""
        choices = {x: ["0.8", *[self.bounded(NAMES[: NAMES.index(x) + 1])] * 3] for x in names}
        return " ".join(f"{x}={self.rng.choice(texts)}" for x, texts in choices.items())

    def call(self, name, nodes, level):
        given = [x for x in self.declared[level] if self.rng.random() < 0.5]
        texts = [self.rng.choice(["1.3", "900m", *[self.bounded(NAMES)] * 3]) for _ in given]
        return " ".join([name, nodes, f"level{level}", *map("{}={}".format, given, texts)])

    def subcircuit(self, level):
        rng, value = self.rng, self.value
        own = self.declared[level] = rng.sample(NAMES, rng.randint(0, 3))
        local = [x for x in NAMES if x not in own and rng.random() < 0.3]
        mid, end = rng.choice([("1", "2"), ("mid", "n_mid"), ("in+", "in-"), ("a_b", "a.b")])
        cards = [f"R1 p {mid} {value('2')}", f"Vs {mid} {end} 0", f"L1 {end} q {value('3m')}"]
        choices = [
            f"C1 {mid} frame {value('200n')}",
            f"C2 q gnd {value('1u')} m=2",
            f"R2 p q r={value('1k')}",
            f"L2 s 0 {value('1m')}\nR3 s 0 {value('5')}\nK1 L1 L2 {value('-0.1')}".replace(
                "bend(kc, 1)", "1"
            ),
            f"T1 p 0 far 0 Z0={value('50')} TD={value('2u')}\nR4 far q 300",
            "O1 q 0 lossy 0 cable\nR5 lossy p 200\n.model cable ltra r=2 l=1u c=3n len=7",
        ]
        if self.active:
            choices += [
                f"G1 p q {mid} q {value('1m')}",
                f"E1 e 0 p {end} {value('0.2')}\nR6 e q 500",
                f"F1 q 0 Vs {value('0.01')}",
                f"H1 h 0 Vs {value('3')}\nC3 h p 1u",
                "B1 p 0 I=1m*v(p,q) - i(Vs)*{ka/50}",
                "G2 q 0 poly(2) p 0 q 0 0 1m 2m",
                "A1 %vd(p q) a lag\nR7 a p 100\n.model lag s_xfer(gain=0.3 num_coeff=[2 1]\n"
                "+ den_coeff=[1 0.5 1] int_ic=[0 0] denormalized_freq=4000)",
            ]
        cards += rng.sample(choices, rng.randint(1, 4))
        for k in range(rng.randint(1, 2) if level else 0):
            cards.append(self.call(f"X{k}", rng.choice(["p q", f"q {mid}"]), rng.randrange(level)))
        cards += [f".param {self.values(local)}"] * bool(local)
        rng.shuffle(cards)
        header = f".subckt level{level} p q {rng.choice(['', 'params:']) if own else ''}"
        text = "\n".join(
            [header, *[f"+ {self.values(own)} ; defaults"] * bool(own), *cards, ".ends"]
        )
        return rng.choice([text, text.upper()])

    def filed(self, text, level):
        name, way = f"part{level}.lib", self.rng.randrange(3)
        other = f".lib other\n.subckt level{level} p q\nR1 p q 1\n.ends\n.endl\n"
        self.files[name] = (
            f"* parts\n{other}.lib good\n{text}\n.endl\n" if way == 2 else text + "\n"
        )
        return [text, f'.include "{name}"', f".lib {name} good"][way]

    def write(self, folder, text):
        for name, content in {**self.files, "ours.cir": text}.items():
            (folder / name).write_text(content)
        return folder / "ours.cir"


@seed(16)
@settings(max_examples=40, deadline=None)
@given(st.randoms(use_true_random=True), st.sampled_from(["skrf", "ngspice"]))
def test_a_generated_subcircuit_has_the_impedance_that_plain_ngspice_gives_it(rng, engine):
    deck = Deck(rng, active=True)
    with tempfile.TemporaryDirectory() as name:
        path = deck.write(folder := Path(name), f"* a part\n{deck.text}\n")
        bench = f"bench\n{deck.text}\nI1 0 top DC 0 AC 1\nXtop top 0 {deck.top}"
        theirs = ngspice_ac(bench, folder, FREQUENCY, ["v(top)"])[:, 0]
        ours = impedance(read_subcircuit(path, name=deck.top), FREQUENCY, engine)
    assert_allclose(ours, theirs, rtol=ROUNDING)


@seed(16)
@settings(max_examples=20, deadline=None)
@given(st.randoms(use_true_random=True), st.sampled_from(["skrf", "ngspice"]))
def test_a_generated_netlist_has_the_currents_that_plain_ngspice_gives_it(rng, engine):
    deck, count = Deck(rng, active=False), rng.randint(1, 3)
    cards = ["Vsupply a0 back DC 5 AC 1", f"Rback a{count} back 1", "Rearth back 0 1k"]
    for k in range(count):
        cards.append(deck.call(f"Xcell{k}", f"a{k} b{k}", int(deck.top[-1])))
        cards.append(f"Lq{k} b{k} a{k + 1} {deck.value('10m')}")
    text = "\n".join(["A generated circuit", deck.text, *cards])
    with tempfile.TemporaryDirectory() as name:
        path = deck.write(folder := Path(name), text)
        theirs = ngspice_ac(text, folder, FREQUENCY, [f"i(lq{k})" for k in range(count)])
        ring = read_netlist(path, ["Vsupply"], ["Lq*"])
    ours = transfer_functions(ring, FREQUENCY, engine).differential[..., 0]
    assert np.all(np.abs(ours - theirs) < ROUNDING * np.abs(theirs).max(axis=1, keepdims=True))
