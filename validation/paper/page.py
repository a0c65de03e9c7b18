"""Fills the marked blocks of the page with tables and figures. Its other text stays as it is."""

import re
from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from ripplebeam.analyses.theory import expect
from ripplebeam.chain import Chain, Chains
from ripplebeam.files.folder import whole_file
from ripplebeam.reports.figures.style import render
from ripplebeam.terminal.progress import Progress
from validation.paper import case_figures, comparison_figures, noise_figures, tables
from validation.paper.plan import NOISE, SMALLEST, Run, Settings
from validation.paper.records import Array
from validation.paper.results import Cases, Results

_BLOCK = re.compile(r"^<!-- (\w+) -->\n.*?^<!-- end -->$", re.MULTILINE | re.DOTALL)


def write_page(template: Path, page: Path, results: Results, changes: Settings) -> None:
    chains = Chains(Progress(False))

    def chain_of(run: Run) -> Chain:
        return chains(run.job(changes).study)

    paper = chain_of(Run("paper", SMALLEST, False, NOISE, 1))
    expected = expect(paper)["growth"]["total"]

    def theory(rms: float) -> Array:
        return expected * (rms / float(NOISE)) ** 2

    def link(name: str, figure: Figure, folder: str = "") -> str:
        if not any(ax.has_data() for ax in figure.axes):
            return "*No run of this figure has a record.*"
        path = Path("figures", "paper", folder, f"{name}.png")
        (page.parent / path).parent.mkdir(parents=True, exist_ok=True)
        with whole_file(page.parent / path) as scratch:
            scratch.write_bytes(render(figure))
        return f"![{name.replace('_', ' ').capitalize()}]({path})"

    def of_cases(name: str, draw: Callable[[Cases], Figure], cases: Cases) -> str:
        if not (count := len(cases.seeds())):
            return "*No seed has a record of all four cases.*"
        basis = f"*{cases.size:,} macroparticles, {count} seed{'s' * (count > 1)}.*"
        return f"{link(name, draw(cases))}\n\n{basis}"

    best, booster = results.best("paper"), chain_of(Run("booster", SMALLEST, False, "all", 1))
    untracked = {
        "sample_paths": noise_figures.sample_paths(paper),
        "noise_histograms": noise_figures.histograms(paper),
        "noise_spectrum": noise_figures.spectrum(paper),
        "cell_currents": noise_figures.cell_currents(booster),
    }
    compared = {
        "convergence": comparison_figures.convergence(results),
        "mismatch": comparison_figures.mismatch(results),
        "noise_levels": comparison_figures.noise_levels(results, theory),
        "cures": comparison_figures.cures(results),
    }
    by_case: dict[str, Callable[[Cases], Figure]] = {
        "actions": case_figures.actions,
        "second_moments": case_figures.second_moments,
        "cross_moment": case_figures.cross_moment,
        "couplings": case_figures.couplings,
        "action_histograms": case_figures.action_histograms,
        "halo": case_figures.halo,
    }
    weak = results.largest("weak")
    weak_links = [
        link(name, draw(weak), "low_intensity").removeprefix("!")
        for name, draw in by_case.items()
        if weak.seeds()
    ]
    blocks = {
        "claims": tables.claims_table(results),
        "growth": tables.growth_table(results),
        "split": tables.split_table(results),
        "levels": tables.levels_table(results, theory),
        "coupling": tables.coupling_table(results),
        "low_intensity_table": tables.low_intensity_table(results),
        "model": tables.model_table(results),
        "circuit_cures": tables.circuit_cures_table(results, chain_of),
        "beam_cures": tables.beam_cures_table(results, chain_of),
        "records": tables.stale_note(
            results, lambda run: run.job(changes).study.model_dump(mode="json")
        ),
        **{name: link(name, figure) for name, figure in (untracked | compared).items()},
        **{name: of_cases(name, draw, best) for name, draw in by_case.items()},
        "emittances": of_cases("emittances", case_figures.emittances_and_claims, best),
        "low_intensity": of_cases("low_intensity", case_figures.emittances, weak),
        "low_intensity_figures": " ·\n".join(weak_links),
    }
    text = _BLOCK.sub(
        lambda block: f"<!-- {block[1]} -->\n{blocks[block[1]]}\n\n<!-- end -->",
        template.read_text("utf-8"),
    )
    with whole_file(page) as scratch:
        scratch.write_text(text, "utf-8")
