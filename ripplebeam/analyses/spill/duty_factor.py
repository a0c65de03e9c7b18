"""The duty factor as a limit on ripple."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from beam.arrays import FloatArray
from beam.theory.forms import Form, widths
from ripplebeam.analyses.spill.counting import ENVELOPE_CYCLES
from ripplebeam.analyses.spill.faults import scraping
from ripplebeam.analyses.spill.setting import SpillSetting
from ripplebeam.analyses.spill.transfer import SpillTransfer, measure_transfer
from ripplebeam.analyses.spill.words import beam_not_extracted, feedback_terms, transfer_notes
from ripplebeam.errors import StudyError
from ripplebeam.files.storage import Quantity
from ripplebeam.jobs.session import Session
from ripplebeam.linear.exposure import plain_store
from ripplebeam.linear.loops import QUANTITIES
from ripplebeam.linear.machine import Machine
from ripplebeam.linear.mask import Limit, Mask, RangeLimit, corrected, masks_of, with_limits
from ripplebeam.linear.observables import Observable, Observed
from ripplebeam.linear.sensitivity import ObservableLimit
from ripplebeam.linear.transfer import Transfer
from ripplebeam.masks.levels import Masks, by_loop
from ripplebeam.study.derived import operating_point_of
from ripplebeam.study.model import Study

_HIGHEST = 0.05  # of the revolution frequency: further up, ripple is no slow change of the tune
_POINTS = 120  # of a stored transfer function


@dataclass(frozen=True, eq=False)
class DutyFactor(Observable):
    """The variance that ripple gives the spill in its counting bins, which adds to 1 / F − 1."""

    spill: SpillTransfer

    name, label, is_rms = "duty_factor", "spill ripple", False

    def transfer(self, machine: Observed) -> Transfer:
        outputs = "Qx", "sextupoles"
        return Transfer(
            "tune at the resonance", machine.magnets, outputs, self.spill.setting.tune_ripple
        )

    def weight(self, machine: Observed, frequency: FloatArray) -> FloatArray:
        """The bins leave the envelope of |sin x / x| of the modulation."""
        x = np.pi * np.maximum(frequency, 1e-9) * self.spill.setting.study.spill.bin
        gain = self.spill.estimate(frequency) * self.spill.safe_factor(frequency)
        return (gain * np.sin(np.minimum(x, np.pi / 2)) / x)[:, None] ** 2

    def noise_forms(self, machine: Observed, nodes: FloatArray) -> list[Form]:
        """Slower noise is part of the spill's envelope."""
        lowest = ENVELOPE_CYCLES / self.spill.setting.study.spill.duration
        nodes = np.unique(np.clip(nodes, min(lowest, self.highest), self.highest))
        weight = widths(nodes)[:, None] * self.weight(machine, nodes)
        return [Form("noise", nodes, weight, self.transfer(machine).action)]

    @property
    def highest(self) -> float:
        return float(f"{_HIGHEST / self.spill.setting.scheme.period:.2g}")

    @cached_property
    def machine(self) -> Machine:
        """With the band of a spill's own masks."""
        chain = self.spill.setting.chain
        high = min(self.highest, chain.study.budget.stop or np.inf)
        store = plain_store(self.spill.setting.scheme.slow.turns)
        return Machine(chain, store, band=(min(chain.study.budget.start, high / 10), high))

    @cached_property
    def limit(self) -> ObservableLimit:
        return ObservableLimit(self.machine.sensitivity(self), self.spill.allowed_variance)

    def corrected(self, mask: Mask) -> Mask:
        """One whose first limit is this, as tracking has it: between the lines that were tracked,
        or with theory's own doubt."""
        probed = [line.frequency for line in self.spill.lines]
        inside = (min(probed, default=np.inf) <= mask.frequency) & (
            mask.frequency <= max(probed, default=0)
        )
        return replace(corrected(mask, self.spill.correction(mask.loop.name), 0), tracked=inside)

    def added_to(self, masks: Sequence[Mask], limit: Limit | None = None) -> list[Mask]:
        """A budget's masks, with this as a further limit. A cycle gives that `limit` its moment."""
        alone = (
            x
            for three in by_loop(masks)
            for x in masks_of(three[0].loop, three[0].frequency, [limit or self.limit])
        )
        return list(map(with_limits, masks, map(self.corrected, alone)))

    @property
    def arrays(self) -> dict[str, Any]:
        """What a budget's words say of the spill."""
        spill = self.spill
        return {
            "has_room": spill.has_room,
            "quiet": asdict(spill.quiet),
            "probes": len(spill.lines),
        }

    def mask_arrays(self) -> dict[str, Any]:
        """What a `MaskResult` reads, for this limit alone. A spill that is none has NaN for masks,
        and no specification."""
        masks = Masks(self.machine, [self.limit, RangeLimit()])
        drawn = masks.draw(line.frequency for line in self.spill.lines)
        stored = masks.arrays([*map(self.corrected, drawn)])
        if fault := self.spill.fault:
            stored |= {"specification": None, "no_spill": fault}
            for mask in (x[name] for x in stored["circuits"].values() for name in QUANTITIES):
                mask |= {
                    name: mask[name] * np.nan for name in {"level", "by_limit", "best"} & {*mask}
                }
        return stored

    def transfer_arrays(self) -> dict[str, Any]:
        """The transfer function of every family, and the lines that were tracked."""
        transfer, setting, lines = self.spill, self.spill.setting, self.spill.lines
        frequency = np.geomspace(*self.machine.band, _POINTS)
        squares = np.array([line.square for line in lines]).reshape(-1, 2)
        families = {}
        for family in setting.families:
            gain, error = transfer.gain(frequency, family.name)
            tune = setting.family_depth(frequency, family)
            families[family.name] = {"gain": gain, "gain_error": error, "tune": tune}
        return {
            "frequency": Quantity(frequency, "Hz"),
            "slow": setting.scheme.slow_gain(frequency, transfer.turns),
            "corner": transfer.corner,
            "feedback": transfer.feedback
            and {"best": transfer.factor(frequency), "safe": transfer.safe_factor(frequency)},
            "has_room": transfer.has_room,
            "families": families,
            "probes": {
                "family": np.array([line.family for line in lines], str),
                "frequency": Quantity([line.frequency for line in lines], "Hz"),
                "field": np.array([line.field for line in lines]),
                "tune": np.array([line.tune for line in lines]),
                "square": squares[:, 0],
                "square_error": squares[:, 1],
            },
        }


def spill_of(session: Session, study: Study) -> tuple[DutyFactor | None, list[str]]:
    """What a study's [spill] adds to its budget, and notes."""
    if not study.has("spill"):
        return None, []
    if study.rf.ramp.enabled and operating_point_of(study) == "injection":
        return None, [
            "The spill comes after the ramp, so its duty factor is no limit at injection."
        ]
    setting = SpillSetting.of(session, study)
    transfer, quiet, _ = measure_transfer(session, setting, {})
    if transfer.fault:
        raise StudyError(
            f"The study's [spill] can have no specification. {transfer.fault} `ripplebeam spill` "
            "shows the extraction."
        )
    notes = [*setting.scheme.notes, *transfer_notes(transfer.has_room, len(transfer.lines))]
    notes += filter(None, [feedback_terms(study)])
    scraped = scraping(study.spill, [portrait.edge for portrait in transfer.portraits])
    return DutyFactor(transfer), [*notes, *filter(None, (beam_not_extracted(quiet), scraped))]
