"""Lines in the tune and the orbit, as one tracked particle shows them."""

import numpy as np

from beam import Tracker
from beam.arrays import FloatArray
from ripplebeam.chain import Chains
from ripplebeam.study.model import Study
from ripplebeam.terminal.progress import Progress

_OFFSET = 1e-4  # m: small enough to feel no sextupole


def tracked_lines(study: Study, frequency: float) -> dict[str, float]:
    """The peaks at a `frequency` in Hz of Qx, Qy and x at the ring's start, over tracking.turns."""
    chain = Chains(Progress(False))(study)
    lattice, optics, turns = chain.bunch.lattice, chain.bunch.optics, study.tracking.turns
    start = np.array([optics.x[0], optics.px[0], optics.y[0], optics.py[0], 0, 0])[:, None]

    def path(offset: float) -> FloatArray:
        particle = start + offset * np.array([1, 0, 1, 0, 0, 0])[:, None]
        options = chain.ripple_options(study.seed, 1.0, None)
        tracker = Tracker(lattice, particle, optics=optics, precision="double", **options)
        tracker.track(turns)
        return tracker.record.mean[:, :4].T

    centre = path(0.0)
    x, px, y, py = np.linalg.solve(optics.normal_form, path(_OFFSET) - centre)
    signals = {"x": centre[0, 1:]}
    for name, turning in {"Qx": x - 1j * px, "Qy": y - 1j * py}.items():
        signals[name] = np.angle(turning[1:] / turning[:-1]) / (2 * np.pi)
    window = np.hanning(turns)
    wave = window * np.exp(-2j * np.pi * frequency * lattice.revolution_period * np.arange(turns))
    return {
        name: float(2 * abs((signal - np.average(signal, weights=window)) @ wave) / window.sum())
        for name, signal in signals.items()
    }
