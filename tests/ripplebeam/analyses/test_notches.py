"""Which lines a correction from tracking reaches."""

import numpy as np
import pytest

from beam.theory.heating import Heating
from ripplebeam.analyses.budget.notches import band_weight


@pytest.mark.parametrize("sign", [1, -1])
def test_a_band_is_corrected_only_on_its_own_side_and_clear_of_the_coherent_modes(sign):
    """A tune of 0.7, depressed by up to 0.15, answers lines from 0.3 to 0.45 of f₀."""
    span = sorted([-0.15 * sign, 0.02 * sign])
    heating = Heating("Qx", 0, 0.7 * sign, np.ones(1), np.zeros(1), 1.0, np.ones_like, moved=span)
    expected = {0.29: 0, 0.31: 0, 0.33: 0.5, 0.35: 1, 0.44: 1, 0.47: 0, 0.62: 0}
    tunes = np.array(list(expected))
    assert band_weight(heating, 0.38, 0.04, tunes) == pytest.approx(list(expected.values()))
    assert not band_weight(heating, 0.32, 0.04, tunes).any()
