"""Rings for the tests, built by hand so that they do not lean on the study's presets."""

import re
import shutil
import subprocess

import numpy as np

from circuits import Bank, Cell, Magnet, OutputFilter, Ring, Supply, Winding

MAGNET = Winding(10.25e-3, 12e-3, 1500.0, ground_capacitance=10e-9)
CHOKE = Winding(40e-3, 45e-3, ground_capacitance=20e-9)
CELL = Cell((Magnet("F", MAGNET), Magnet("D", MAGNET)), CHOKE, Bank(8.3e-3))
FLOATING = Supply(OutputFilter(2e-3, 2.5e-3, 0.01, 3.5e-3, 1.2), 1e-6, 10.0)
HELD = Supply(held=True)


def booster(supply=FLOATING, cells=48, supplies=4, cell=CELL, **options):
    return Ring((cell,) * cells, (supply,) * supplies, **options)


def dc_string(model, cells=1, supply=HELD, **options):
    return Ring((Cell((Magnet("B", model),)),) * cells, (supply,), **options)


def plain_ngspice(deck, folder, *flags):
    """What `ngspice -b` prints for a deck."""
    assert shutil.which("ngspice"), "the tests need the ngspice program"
    (folder / "deck.cir").write_text(deck, encoding="utf-8")
    command = ["ngspice", "-n", "-b", *flags, "deck.cir"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert "error" not in (done.stdout + done.stderr).lower(), done.stderr
    return done.stdout


def printed_tables(output):
    """The tables of a `.print`, each without its index column."""
    tables = []
    for line in output.splitlines():
        words = line.replace(",", " ").split()
        if len(words) > 2 and words[0].isdigit() and "\t" in line:
            tables += [[]] if words[0] == "0" else []
            tables[-1].append([float(word) for word in words[1:]])
    return [np.array(table) for table in tables]


def ngspice_ac(deck, folder, frequency, vectors):
    """The vectors (f, vectors) of a deck with no analysis, from plain ngspice with every digit."""
    steps = [f"ac lin 1 {f} {f}\nprint {' '.join(vectors)}" for f in frequency]
    control = "\n".join([".options noopac", ".control", "set numdgt=15", *steps, "quit 0", ".endc"])
    output = plain_ngspice(f"{deck}\n{control}\n.end\n", folder)
    pairs = re.findall(r"^\S+ = (\S+),\s*(\S+)$", output, re.MULTILINE)
    return np.array([complex(float(x), float(y)) for x, y in pairs]).reshape(-1, len(vectors))
