"""Our optics against MAD-X's, for the preset's Booster and nine public lattices.

    python -m validation.madx_optics DATA

DATA holds the files that `RINGS` and `LARGE_RINGS` name. validation/README.md gives their origin.
"""

import argparse
import shutil
import sys
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from cpymad.madx import Madx
from matplotlib.figure import Figure

from beam import Lattice, Patch, Reference, read_lattice, twiss
from beam.arrays import FloatArray
from ripplebeam.report.style import PALETTE, new_figure, styled
from ripplebeam.ring.build import build_ring
from ripplebeam.study.loading import load_study
from validation.booster_script import booster_script

FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "madx_optics.png"
SAME_PLACE = 5e-6  # m
# Folder, files in order, and sequence.
RINGS = {
    "Fermilab's Booster": ("booster/fnal", "booster.madx", "booster"),
    "Simplified Booster": ("booster", "sbbooster-cooked-rfon.madx", "booster"),
    "PS Booster": ("lattices/psb_injection", "psb_injection.seq", "psb"),
    "PS": ("lattices/ps_sftpro", "ps.seq ps_hs_sftpro.str", "ps"),
    "ELENA": ("lattices/elena", "elena.seq highenergy.str highenergy.beam", "elena"),
    "PIMMS": ("lattices/pimms", "PIMMS.seq pimms_optics.str", "pimms"),
}
# Too long for the tests. Their natural chromaticities are large, and sextupoles cancel them.
LARGE_RINGS = {
    "SPS": ("lattices/sps", "sps.seq lhc_q20.str", "sps"),
    "LHC, beam 1": ("lattices/lhc", "lhc.seq injection_optics.madx", "lhcb1"),
    "LHC, beam 2": ("lattices/lhc", "lhc.seq injection_optics.madx", "lhcb2"),
}
BEAMS = {"sps": "pc=26", "lhcb1": "pc=450", "lhcb2": "pc=450, bv=-1"}


@dataclass(frozen=True)
class Comparison:
    """Pairs are (x, y). Dispersion and chromaticity are per δ."""

    tunes: FloatArray  # MAD-X's, as are the next two
    chromaticity: FloatArray
    gamma_t: float
    our_tunes: FloatArray
    our_chromaticity: FloatArray
    our_gamma_t: float
    s: FloatArray
    beta_error: FloatArray  # (2, n), relative
    dispersion_error: FloatArray  # (2, n), relative to the largest dispersion
    orbit_error: float  # m
    largest_orbit: float

    def misses(self, tune_tolerance: float = 1e-4, near_zero: float = 0.1) -> list[str]:
        allowed = np.maximum(0.02 * np.abs(self.chromaticity), near_zero)
        met = {
            "tunes": np.abs(self.our_tunes - self.tunes) < tune_tolerance,
            "chromaticity": np.abs(self.our_chromaticity - self.chromaticity) < allowed,
            "β": np.abs(self.beta_error) < 1e-3,
            "dispersion": np.abs(self.dispersion_error) < 1e-3,
            "γt": np.abs(self.our_gamma_t / self.gamma_t - 1) < 1e-3,
        }
        return [name for name, within in met.items() if not np.all(within)]


def compare(lattice: Lattice, madx: Madx) -> Comparison:
    """With the sequence that `madx` has in use. Its RF is switched off, as ours is for optics."""
    for element in madx.sequence().expanded_elements:
        if element.base_type.name == "rfcavity":
            madx.input(f"{element.name}->volt = 0;")
    table = madx.twiss()
    summary, ours = table.summary, twiss(lattice)
    speed = summary.pc / summary.energy  # MAD-X differentiates by energy

    # The codes are compared past the last thin element at each place, and not between two patches,
    # where our optics are in the frame of a misaligned magnet.
    rows = np.diff(table.s, append=np.inf) > 2 * SAME_PLACE
    outside = np.flatnonzero(
        np.cumsum([0, *(isinstance(e, Patch) for e in lattice.elements)]) % 2 == 0
    )
    places = outside[np.searchsorted(ours.s[outside], table.s[rows] + SAME_PLACE) - 1]

    def both(*names: str) -> tuple[FloatArray, FloatArray]:
        here = np.array([getattr(ours, name)[places] for name in names])
        return here, np.array([table[name][rows] for name in names])

    our_dispersion, dispersion = both("dx", "dy")
    return Comparison(
        np.array([summary.q1, summary.q2]),
        speed * np.array([summary.dq1, summary.dq2]),
        summary.gammatr,
        np.array([ours.qx, ours.qy]),
        np.array([ours.dqx, ours.dqy]),
        ours.gamma_t,
        table.s[rows],
        np.divide(*both("betx", "bety")) - 1,
        (our_dispersion / speed - dispersion) / np.abs(dispersion).max(),
        float(np.abs(np.subtract(*both("x", "y"))).max()),
        max(summary.xcomax, summary.ycomax),
    )


def load(name: str, data: Path, madx: Madx, scratch: Path) -> Lattice:
    """Reads one of `RINGS` as a user would, and gives a copy of it to plain MAD-X."""
    folder, files, sequence = (RINGS | LARGE_RINGS)[name]
    beam = f"beam, particle=proton, {BEAMS[sequence]};" if sequence in BEAMS else ""
    copy = shutil.copytree(data / folder, scratch / "copy", copy_function=shutil.copyfile)
    madx.chdir(str(copy))
    for file in files.split():
        text = (copy / file).read_text(errors="replace")
        madx.input(text.split("/*********** define dispersion")[0])  # Fermilab's goes on to STOP
    madx.input(f"{beam} beam; use, sequence={sequence};")
    paths = [data / folder / file for file in files.split()]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "MAD-X warns: implicit")  # the PS Booster repeats names
        return read_lattice(
            paths, sequence=sequence, commands=beam, reference=Reference(2e8), apertures=not beam
        )


def exact_chromaticity(madx: Madx) -> FloatArray:
    """From MAD-X's second engine, PTC, with the exact Hamiltonian."""
    madx.input(
        "ptc_create_universe; ptc_create_layout, model=2, method=6, nst=5, exact, time=false;"
        "ptc_twiss, closed_orbit, icase=5, no=2, summary_table=exact; ptc_end;"
    )
    return np.array([madx.table.exact.dq1[0], madx.table.exact.dq2[0]])


def chromaticity_by_deltap(madx: Madx) -> tuple[FloatArray, FloatArray]:
    """From the tunes at two values of DELTAP, and the pole faces' share, which those leave out."""
    summaries = [madx.twiss(deltap=delta).summary for delta in ("1e-5", "-1e-5")]
    above, below = (np.array([summary.q1, summary.q2]) for summary in summaries)
    table = madx.twiss()
    lens = (table.angle * np.tan(table.e1) / np.maximum(table.l, 1e-9))[1:]  # at both ends
    faces = np.array([lens @ (beta[1:] + beta[:-1]) for beta in (table.betx, -table.bety)])
    return (above - below) / 2e-5, faces / (4 * np.pi)


def row(name: str, result: Comparison, madx: Madx) -> str:
    cells = [
        name,
        _pair(result.tunes, ".6f"),
        f"{np.abs(result.our_tunes - result.tunes).max():.0e}",
        f"{np.abs(result.beta_error).max():.0e}",
        f"{np.abs(result.dispersion_error).max():.0e}",
        f"{abs(result.our_gamma_t / result.gamma_t - 1):.0e}",
        _pair(result.our_chromaticity),
        _pair(result.chromaticity),
        "" if name in LARGE_RINGS else _pair(exact_chromaticity(madx)),
    ]
    return f"| {' | '.join(cells)} |"


def _pair(values: FloatArray, form: str = ".3f") -> str:
    return ", ".join(format(value, form) for value in values).replace("-", "−")


@styled
def draw(results: dict[str, Comparison]) -> Figure:
    figure, axes = new_figure(1, 2, height=2.8, sharey=True)
    for colour, (name, result) in zip(PALETTE, results.items(), strict=False):
        for axis, error in zip(axes, (result.beta_error, result.dispersion_error), strict=True):
            size = np.maximum(np.abs(error).max(axis=0), 1e-12)
            axis.semilogy(result.s / result.s[-1], size, color=colour, linewidth=0.8, label=name)
    for axis, title in zip(axes, ("β", "Dispersion"), strict=True):
        axis.axhline(1e-3, color="black", linestyle="--", linewidth=1, label="tolerance")
        axis.set(title=title, xlabel="s / circumference", xlim=(0, 1))
    axes[0].set_ylabel("Relative difference from MAD-X")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
    return figure


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data, results, others = parser.parse_args().data.resolve(), {}, []
    print("| Ring | Tunes | ΔQ | Δβ/β | ΔD/D | Δγt/γt | Q′, ours | Q′, TWISS | Q′, PTC |")
    print("|---" * 9 + "|")
    for name in RINGS | LARGE_RINGS:
        with Madx(stdout=False) as madx, tempfile.TemporaryDirectory() as scratch:
            results[name] = compare(load(name, data, madx, Path(scratch)), madx)
            print(row(name, results[name], madx))
    draw({name: results[name] for name in RINGS}).savefig(FIGURE, dpi=90)
    for name, use_k2 in (("Preset", False), ("Preset with k2", True)):
        study = load_study("booster", {"lattice.layout.use_k2": use_k2})
        with Madx(stdout=False) as madx, tempfile.TemporaryDirectory() as scratch:
            madx.chdir(scratch)  # PTC writes a file
            madx.input(booster_script(study))
            results[name] = compare(build_ring(study).lattice, madx)
            by_deltap, faces = chromaticity_by_deltap(madx)
            print(row(name, results[name], madx))
        others.append(f"{name}: Q′ by DELTAP {_pair(by_deltap)}; pole faces {_pair(faces)}")
    misses = [
        f"MISS: {name}, {what}"
        for name, result in results.items()
        for what in result.misses(near_zero=0.05 if name in LARGE_RINGS else 0.1)
    ]
    print("", *others, *misses, sep="\n")
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
