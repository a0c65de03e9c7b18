"""The result of `circuit`: as data, and in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ripplebeam.files.storage import StoredArrays
from ripplebeam.result.base import Result
from ripplebeam.result.labelled import dataset
from ripplebeam.study.model import Study
from ripplebeam.units import percent, show

PERCENTILES = (5, 50, 95)


class CircuitResult(Result):
    """What `circuit` found: the resonances, each magnet's response, and what cures do."""

    study: Study

    @property
    def resonances(self) -> list[dict[str, Any]]:
        """The circuit's resonances in order of frequency, as a row for each.

        A row has `frequency_hz`, `q`, the `mode`, the responses `differential_a_per_v` and
        `common_a_per_v`, and the supplies' strongest `lines` near it, each with its peak ΔI/I.
        """
        found, lines = self.arrays["resonances"], self.arrays["lines"]
        return [
            row
            | {
                "differential_a_per_v": float(found["differential"][k]),
                "common_a_per_v": float(found["common"][k]),
                "lines": [
                    {
                        "frequency_hz": float(lines["frequency"][line]),
                        "amplitude": float(lines["amplitude"][line]),
                    }
                    for line in found["near_lines"][k]
                    if line >= 0
                ],
            }
            for k, row in enumerate(_rows(found))
        ]

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        stored = self.arrays
        summary = {name: stored[name] for name in ("engine", "family", "ripple", "operating_point")}
        summary |= {"resonances": self.resonances, "notes": stored["notes"].tolist()}
        for name in ("cures", "faults"):
            summary[name] = [
                {"name": label, **{key: x for key, x in variant.items() if np.ndim(x) == 0}}
                for label, variant in (stored[name]["variants"] if stored[name] else {}).items()
            ]
        if "supply_noise" in stored:
            summary["supply_noise"] = stored["supply_noise"]
        if "damping" in stored:
            summary["damping"] = stored["damping"]["best"]
        if drawn := stored.get("tolerance"):
            summary["tolerance"] = {
                "samples": len(drawn["seed"]),
                "worst_seed": int(drawn["seed"][np.argmax(drawn["ripple"])]),
                "percentiles": PERCENTILES,
                "ripple": np.percentile(drawn["ripple"], PERCENTILES).tolist(),
                "frequency_hz": np.percentile(drawn["frequency"], PERCENTILES, axis=0).T.tolist(),
            }
        if vary := stored.get("vary"):
            points = [
                {
                    "value": point["shown"] if point["value"] is None else point["value"],
                    "ripple": point["ripple"],
                    "resonances": _rows(point),
                }
                for point in vary["points"].values()
            ]
            summary["vary"] = {"key": vary["key"], "points": points}
        return summary | {"inherited": self.inherited}

    def __str__(self) -> str:
        return self._told(*self.sentences())

    def to_xarray(self) -> Any:
        """The first supply's response as an `xarray.Dataset` over frequency and position."""
        response, axes = self.arrays["response"], ("frequency", "position")
        return dataset(
            {mode: (axes, response[mode]) for mode in ("differential", "common")},
            {"frequency": response["frequency"], "position": self.arrays["positions"]},
        )

    def table(self) -> list[tuple[str, ...]]:
        """The resonances for a reader, under their header."""
        header = ("Frequency", "Q", "Mode", "A/V of V_DM", "A/V of V_CM", "Lines near it")
        return [header] + [
            (
                show(x["frequency_hz"], "Hz", 4),
                show(x["q"]),
                x["mode"],
                show(x["differential_a_per_v"], digits=2),
                show(x["common_a_per_v"], digits=2),
                ", ".join(f"{line['frequency_hz']:g} Hz" for line in x["lines"]),
            )
            for x in self.resonances
        ]

    def sentences(self) -> list[str]:
        """The answer, a paragraph for each thing that was asked."""
        return [self._overview() + self._noise(), *_comparisons(self.summary), *self._searches()]

    def _overview(self) -> str:
        stored, found = self.arrays, self.resonances
        band = (show(float(stored["response"]["frequency"][k]), "Hz") for k in (0, -1))
        count = f"{len(found) or 'no'} resonance{'' if len(found) == 1 else 's'}"
        least = show(self.study.circuit.sweep.least_q)
        total = f"The circuit has {count} with a Q of {least} or more from {' to '.join(band)}."
        if not stored["ripple"]["rms"]:
            return total
        text = (
            f"The supplies' lines leave a ΔI/I of {show(stored['ripple']['rms'])} rms in the "
            f"worst magnet, {stored['ripple']['position']}."
        )
        if excited := [x for x in found if x["lines"]]:
            worst = max(excited, key=lambda x: (x["lines"][0]["amplitude"], x["q"]))
            line = worst["lines"][0]
            text += (
                f" The strongest line near a resonance is {line['frequency_hz']:g} Hz, with a "
                f"peak ΔI/I of {show(line['amplitude'], digits=2)}: it falls near the "
                f"{worst['mode']} mode at {show(worst['frequency_hz'], 'Hz', 4)}, whose Q is "
                f"{show(worst['q'])}."
            )
        return f"{text} {total}"

    def _noise(self) -> str:
        if not (noise := self.arrays.get("supply_noise")):
            return ""
        return (
            f" The supplies' own noise leaves a ΔI/I of {show(noise['rms'])} rms in the magnet "
            f"that has most, {noise['position']}."
        )

    def _searches(self) -> Iterator[str]:
        summary = self.summary
        if best := summary.get("damping"):
            yield _damping(best, self.study)
        if drawn := summary.get("tolerance"):
            low, _, high = map(show, drawn["ripple"])
            yield (
                f"In nine tenths of {drawn['samples']} rings drawn within the tolerances, the "
                f"worst ripple lies from {low} to {high}. To study the worst of them, set "
                f"circuit.tolerance.seed={drawn['worst_seed']}."
            )
        if vary := self.arrays.get("vary"):
            ranked = sorted(vary["points"].values(), key=lambda point: point["ripple"])
            least, most = (f"{show(x['ripple'])} at {x['shown']}" for x in (ranked[0], ranked[-1]))
            yield f"Over {vary['key']}, the worst ripple goes from {least} to {most}."


def _rows(found: StoredArrays) -> list[dict[str, Any]]:
    columns = zip(*(found[name].tolist() for name in ("frequency", "q", "mode")), strict=True)
    return [{"frequency_hz": frequency, "q": q, "mode": mode} for frequency, q, mode in columns]


def _comparisons(summary: StoredArrays) -> Iterator[str]:
    for name in ("cures", "faults"):
        if any(variant["ripple"] or variant["peak_voltage_v"] for variant in summary[name]):
            before, after = summary[name][0], summary[name][-1]
            ripple, common, volts = (
                f"from {show(before[key], unit)} to {show(after[key], unit)}"
                for key, unit in (("ripple", ""), ("ripple_common", ""), ("peak_voltage_v", "V"))
            )
            yield (
                f"With the {name}, the worst ripple goes {ripple}, the common mode's {common}, "
                f"and a supply's peak voltage {volts}."
            )


def _damping(best: StoredArrays, study: Study) -> str:
    if best["ripple"] >= best["undamped_ripple"]:
        return "No damping resistor that was tried lowers the worst ripple."
    text = (
        f"The best damping resistor is {show(best['resistance_ohm'], 'Ohm')} across each magnet. "
        f"It lowers the worst ripple from {show(best['undamped_ripple'])} to "
        f"{show(best['ripple'])}, and costs {show(best['power_w'], 'W')} in all and an error of "
        f"{percent(best['current_error'])} in the programmed current."
    )
    limit = percent(study.circuit.cure.max_current_error)
    bound = f" A lower one may do more, but would pass circuit.cure.max_current_error, {limit}."
    return text + (bound if best["at_limit"] else "")
