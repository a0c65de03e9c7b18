"""Fills the marked blocks of the page with tables, and draws its figures. Other text stays."""

import re
from pathlib import Path

from matplotlib.figure import Figure

from ripplebeam.chain import Chain, Chains
from ripplebeam.files.folder import whole_file
from ripplebeam.report.style import render
from ripplebeam.terminal.progress import Progress
from validation.paper import case_figures, noise_figures, tables
from validation.paper.plan import TASKS, Run, Settings
from validation.paper.results import Results

_BLOCK = re.compile(r"^<!-- (\w+) -->\n.*?^<!-- end -->$", re.MULTILINE | re.DOTALL)


def write_page(template: Path, page: Path, results: Results, changes: Settings) -> None:
    chains = Chains(Progress(False))

    def chain_of(task: str, own: Settings) -> Chain:
        return chains(TASKS[task].study({**changes, **own}))

    for name, figure in _figures(results, chain_of).items():
        path = page.parent / "figures" / f"{name}.png"
        path.parent.mkdir(parents=True, exist_ok=True)
        with whole_file(path) as scratch:
            scratch.write_bytes(render(figure))
    blocks = {
        "claims": tables.claims_table(results),
        "threshold": tables.threshold(results),
        "noise": tables.noise_table(results),
        "undisturbed": tables.undisturbed_table(results),
        "beam_cures": tables.beam_cures_table(results, chain_of),
        "circuit_cures": tables.circuit_cures_table(results, chain_of),
        "records": tables.stale_note(results, changes),
    }
    text = _BLOCK.sub(
        lambda block: f"<!-- {block[1]} -->\n{blocks[block[1]]}\n\n<!-- end -->",
        template.read_text("utf-8"),
    )
    with whole_file(page) as scratch:
        scratch.write_text(text, "utf-8")


def _figures(results: Results, chain_of: tables.ChainOf) -> dict[str, Figure]:
    full, paper = results.by_kick("full")["default"], chain_of(Run(None, True, 1).name, {})
    return {
        "emittances": case_figures.emittances(full),
        "low_intensity": case_figures.growths(results.ensemble("weak_default")),
        "synergy": case_figures.synergy(results),
        "actions": case_figures.actions(full),
        "second_moments": case_figures.second_moments(full),
        "cross_moment": case_figures.cross_moment(full),
        "couplings": case_figures.couplings(full),
        "action_histograms": case_figures.action_histograms(full),
        "halo": case_figures.halo(full),
        "sample_paths": noise_figures.sample_paths(paper),
        "noise_histograms": noise_figures.histograms(paper),
        "noise_spectrum": noise_figures.spectrum(paper),
        "cell_currents": noise_figures.cell_currents(chain_of("uncured", {})),
    }
