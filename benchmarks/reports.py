"""The processor time of writing a report, imports included, and how it grows with what is drawn.

    python -m benchmarks.reports [FOLDER ...]

Each FOLDER holds a result, such as that of `ripplebeam run quick`. To time another version, put it
first on PYTHONPATH and run this file by its path.
"""

import argparse
import multiprocessing
import tempfile
import time
from pathlib import Path

import numpy as np

import ripplebeam

REPEATS = 3


def first_report(folder: Path) -> tuple[float, int, int]:
    """Seconds, figures and bytes. The process must not have drawn anything yet."""
    result = ripplebeam.load(folder)
    start = time.process_time()
    from ripplebeam.report.page import write_page

    with tempfile.TemporaryDirectory() as out:
        write_page(result.page, Path(out))
        size = (Path(out) / "report.html").stat().st_size
    return time.process_time() - start, len(result.page.plots), size


def optics_page(magnets: int, figures: int) -> float:
    """The seconds for a page with so many figures of a ring of so many magnets."""
    from ripplebeam.analyses.optics.figures import optics_figure
    from ripplebeam.report.page import Page, Plot

    s, ones = np.arange(float(magnets)), np.ones(magnets)
    curves = {"s": s, "x": 0 * s, "y": 0 * s}
    curves |= dict.fromkeys(("betx", "bety", "dx", "dy"), 2 + np.sin(s / 10))
    strip = {"start": s, "end": s + 0.5, "angle": ones, "k1l": np.cos(s), "polarity": ones}
    start = time.process_time()
    Page("", "", [Plot(str(k), optics_figure(curves, strip), "") for k in range(figures)]).html()
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="*", metavar="FOLDER")
    for folder in parser.parse_args().folders:
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            seconds, figures, size = min(pool.map(first_report, [folder] * REPEATS, chunksize=1))
        print(f"{folder}: {seconds:.2f} s for {figures} figures, {size / 1e6:.1f} MB")
    optics_page(100, 1)  # the imports
    for magnets, figures in ((100, 1), (1000, 1), (10_000, 1), (100, 10)):
        print(f"{figures} × {magnets:,} magnets: {optics_page(magnets, figures):.2f} s")


if __name__ == "__main__":
    main()
