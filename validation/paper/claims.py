"""The paper's claims, our figure for each, and the rules that give the verdicts."""

import math
from dataclasses import dataclass
from typing import Literal

from ripplebeam.findings.statistics import Estimate
from validation.paper.results import Results, estimate, growth, late_mean, rms

Verdict = Literal["reproduced", "not reproduced", "not resolved"]

GROWTH = {"x": 0.075, "y": 0.093}
COUPLING_FACTOR = 2.0
NEGLIGIBLE = 0.01  # of growth or of a halo radius, where the paper gives no number


@dataclass(frozen=True)
class Claim:
    quantity: str
    paper: str
    ours: Estimate
    size: int
    verdict: Verdict
    is_ratio: bool = False


def equals(ours: Estimate, claimed: float, null: float = 0.0) -> Verdict:
    """Could one more seed give the paper's value, which is that of one run?

    An interval so wide that it also holds `null`, the value with no effect, shows nothing.
    """
    if ours.mean is None or ours.half_width is None:
        return "not resolved"
    reach = ours.half_width * math.sqrt(ours.n + 1)
    if abs(claimed - ours.mean) > reach:
        return "not reproduced"
    return "reproduced" if abs(ours.mean - null) > reach else "not resolved"


def is_present(ours: Estimate) -> Verdict:
    if ours.mean is None or ours.half_width is None:
        return "not resolved"
    if ours.mean + ours.half_width < NEGLIGIBLE:
        return "not reproduced"
    return "reproduced" if ours.mean > ours.half_width else "not resolved"


def is_absent(ours: Estimate) -> Verdict:
    opposite: dict[Verdict, Verdict] = {
        "reproduced": "not reproduced",
        "not reproduced": "reproduced",
    }
    return opposite.get(is_present(ours), "not resolved")


def claims(results: Results) -> list[Claim]:
    strong, weak = results.best("paper"), results.best("weak")
    found = []
    for plane, claimed in GROWTH.items():
        ours = estimate(strong.values("both", growth(f"emittance_{plane}")))
        quantity = f"Growth with noise and space charge, {plane}"
        found.append(
            Claim(quantity, f"{100 * claimed:g} %", ours, strong.size, equals(ours, claimed))
        )
    for cases, where, paper, rule in (
        (strong, "", "present", is_present),
        (weak, " at 6e9 protons", "absent", is_absent),
    ):
        for plane in "xy":
            ours = estimate(cases.effect("synergy", growth(f"emittance_{plane}")))
            found.append(Claim(f"Synergy{where}, {plane}", paper, ours, cases.size, rule(ours)))

    ours = estimate(strong.ratio("both", "ripple", rms("xy")))
    verdict = equals(ours, COUPLING_FACTOR, null=1.0)
    found.append(
        Claim("rms ⟨xy⟩, both over noise alone", "about 2", ours, strong.size, verdict, True)
    )
    for column, name in (("halo_2", "R_H2"), ("halo_4", "R_H4")):
        ours = estimate(strong.excess("both", "space_charge", late_mean(column)))
        quantity = f"Halo radius {name}, added by noise with space charge"
        found.append(Claim(quantity, "larger", ours, strong.size, is_present(ours)))
    return found
