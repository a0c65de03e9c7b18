"""How much of a budget's present growth needs the field to follow the current however fast."""

from typing import Any

from beam.theory.forms import squared
from powersupply.noise import low_pass
from ripplebeam.linear.sensitivity import ObservableLimit
from ripplebeam.masks.levels import Masks

_CUT_OFF = 1e4  # Hz


def left_by_cut_off(masks: Masks) -> dict[str, Any]:
    """The share of each growth that a cut-off would leave. Empty if the study has its own."""
    study, left = masks.machine.chain.study, {}
    if study.chamber.shields or study.circuit.field_cutoff:
        return {}
    for limit in masks.limits:
        if isinstance(limit, ObservableLimit) and not limit.sensitivity.observable.is_rms:
            effect = limit.sensitivity.effect(masks.machine.spectrum)
            passed = [squared(low_pass(x.frequency, _CUT_OFF)) @ x.squares for x in effect.terms]
            if effect.total > 0:
                left[limit.name] = float(sum(passed) / effect.total)
    return {"frequency_hz": _CUT_OFF, "left": left}
