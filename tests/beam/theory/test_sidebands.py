from dataclasses import replace

import numpy as np
import pytest
from scipy.special import jv

from beam import Bend, Tracker, twiss
from beam.diagnostics.spectra import amplitude_spectrum, line_amplitudes
from beam.lattice.steps import MAX_PHASE
from beam.theory.response import Response
from tests.beam.booster_beam import NO_RF, amplitudes, bends, booster_bunch, on_ellipse


@pytest.mark.parametrize("size", [2e-4, 1.2e-3])
def test_one_ripple_line_puts_sidebands_at_the_bessel_heights(size):
    """Tune modulation of depth ΔQ at the tune Qm gives lines Jₙ(ΔQ / Qm) at Q + n Qm."""
    bunch, modulation, turns = booster_bunch(*NO_RF), 1 / 256, 2048
    lattice, optics = bunch.lattice, bunch.optics
    stronger, weaker = (
        replace(
            lattice,
            elements=tuple(
                replace(e, k1=e.k1 * scale) if isinstance(e, Bend) else e for e in lattice.elements
            ),
        )
        for scale in (1 + size, 1 - size)
    )
    depth = (twiss(stronger).qy - twiss(weaker).qy) / 2

    wave = size * np.cos(2 * np.pi * modulation * np.arange(turns))
    options = {"magnets": bends(lattice), "gradient_only": True}
    particle = on_ellipse(optics, 1, 1e-8, 1)
    tracker = Tracker(lattice, particle, ripple=np.outer(wave, np.ones(96)), **options)
    tracker.track(turns)
    signal = amplitudes(optics, tracker.record.mean.T)[1]

    orders, index = np.arange(-5, 6), depth / modulation
    heights = line_amplitudes(signal / abs(signal[0]), optics.qy + orders * modulation)
    # The ripple acts at the ends of each slice, so a magnet's tune shift is right to
    # MAX_PHASE² / 6, and F and D partly cancel. |Jₙ′| is at most 0.6. β is modulated by `size`.
    shares = [lattice.elements[k].k1 * optics.bety[k : k + 2].mean() for k in bends(lattice)]
    error = MAX_PHASE**2 / 6 * np.abs(shares).sum() / abs(sum(shares))
    assert heights == pytest.approx(np.abs(jv(orders, index)), abs=0.6 * index * error + size)
    response = Response(lattice, **options)
    theory = response.tune_lines(np.array([modulation / response.period]), np.full((1, 96), size))
    assert theory[0, 1] == pytest.approx(depth, rel=error)


@pytest.mark.parametrize("tune", [0.2, 0.3123, 0.7771])
def test_the_spectrum_gives_a_lines_amplitude_at_its_folded_tune(tune):
    turns = 500
    axis, heights = amplitude_spectrum(7.0 + 3e-3 * np.cos(2 * np.pi * tune * np.arange(turns) + 1))
    assert axis[heights.argmax()] == pytest.approx(min(tune, 1 - tune), abs=1 / (8 * turns))
    assert heights.max() == pytest.approx(3e-3, rel=0.0105)
