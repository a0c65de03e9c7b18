"""What a report costs to write and to open, and how that grows with what is drawn.

    python -m benchmarks.reports [FOLDER ...]

Each FOLDER holds a result, such as that of `ripplebeam run quick`. Writing counts its imports and
results.h5. Opening needs Chromium on the PATH. To time another version, put it first on PYTHONPATH
and run this file by its path. With no FOLDER, ever larger pages are timed.
"""

import argparse
import multiprocessing
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np

import ripplebeam

REPEATS = 3


def first_report(folder: Path, out: Path) -> tuple[float, int]:
    """Seconds and figures. The process must not have drawn anything yet."""
    result = ripplebeam.load(folder)
    start = time.process_time()
    result.write(out)
    return time.process_time() - start, len(result.figures)


def opening(report: Path, chromium: str) -> tuple[float, float]:
    """Processor seconds of the tab until it has loaded, and from a click until a plot is drawn."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page(offline=True)
        tab = page.context.new_cdp_session(page)
        tab.send("Performance.enable")

        def spent() -> float:
            metrics = tab.send("Performance.getMetrics")["metrics"]
            return next(float(x["value"]) for x in metrics if x["name"] == "ProcessTime")

        page.goto(report.as_uri())
        loaded = spent()
        if not page.locator("#plotly").count():
            return loaded, 0.0
        page.get_by_text("Zoom and read values").first.click()
        page.wait_for_selector(".plot.drawn")
        return loaded, spent() - loaded


def turns_page(turns: int) -> float:
    """The seconds for a page with one figure of four cases, with eight seeds of so many turns."""
    from ripplebeam.analyses.run.figures import CASE_LABELS, Panel, over_turns
    from ripplebeam.report.page import Page, Plot

    walks = np.random.default_rng(0).normal(size=(len(CASE_LABELS), 8, turns + 1)).cumsum(axis=2)
    record = {case: {"x": walk} for case, walk in zip(CASE_LABELS, walks, strict=True)}
    start = time.process_time()
    Page("", "", [Plot("x", over_turns(record, [Panel("x", "x")] * 4), "")]).html()
    return time.process_time() - start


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


def growth() -> None:
    optics_page(100, 1)  # the imports
    for magnets, figures in ((100, 1), (1000, 1), (10_000, 1), (100, 10)):
        print(f"{figures} × {magnets:,} magnets: {optics_page(magnets, figures):.2f} s")
    for turns in (200, 2000, 20_000, 200_000):
        print(f"{turns:,} turns: {turns_page(turns):.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="*", metavar="FOLDER")
    if not (folders := parser.parse_args().folders):
        growth()
    for folder in folders:
        pool = multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1)
        with pool, tempfile.TemporaryDirectory() as out:
            tasks, report = [(folder, Path(out))] * REPEATS, Path(out) / "report.html"
            seconds, figures = min(pool.starmap(first_report, tasks, chunksize=1))
            size = report.stat().st_size / 1e6
            print(f"{folder}: {seconds:.2f} s for {figures} figures, {size:.1f} MB")
            if chromium := shutil.which("chromium"):
                page, plot = min(opening(report, chromium) for _ in range(REPEATS))
                more = f", and its first plot in {plot:.2f} s more" if plot else ""
                print(f"  It opens in {page:.2f} s{more}")


if __name__ == "__main__":
    main()
