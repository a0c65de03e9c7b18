"""The arrays from which a report draws the circuit, the supplies and their ripple."""

from dataclasses import replace
from typing import Any

import numpy as np

from circuits.arrays import FloatArray
from circuits.transfer import log_grid, solve
from powersupply.lines import line_rms, synthesise
from powersupply.ripple import Ripple, RippleSource, quadrant_means
from ripplebeam.files.storage import Quantity
from ripplebeam.power.loop import Filtered, Loop
from ripplebeam.power.solved import SupplyChain
from ripplebeam.study.model import Study

_SHOWN_CELLS = 12
SHOWN_SAMPLES = 1 << 16


def supply_arrays(study: Study, chain: SupplyChain, ripple: Ripple) -> dict[str, Any]:
    """The steady state of every magnet, and the start of one realisation."""
    lines = line_rms(chain.amplitude)
    noise = chain.source.noise_rms
    total = np.hypot(lines, noise)
    worst, shown = int(np.argmax(total)), slice(SHOWN_SAMPLES)
    of_quadrants = line_rms(chain.amplitude @ quadrant_means(chain.quadrant))
    stored: dict[str, Any] = {
        "engine": chain.engine,
        "positions": np.array(chain.positions),
        "quadrant": chain.quadrant,
        "worst_position": chain.positions[worst],
        "rms": {
            "noise": float(noise[worst]),
            "lines_worst": float(lines[worst]),
            "lines_mean": float(lines.mean()),
            "total_worst": float(total[worst]),
        },
        "quadrant_rms": np.hypot(_mean_noise(chain.source), of_quadrants),
        "along": {
            "total": total,
            "noise": noise,
            "lines": lines,
            "differential": np.concatenate([line_rms(x.differential) for x in chain.filtered]),
            "common": np.concatenate([line_rms(x.common) for x in chain.filtered]),
            "drawn": np.sqrt(np.mean(ripple.magnets**2, axis=0)),
        },
        "lines": {
            "frequency": Quantity(chain.frequency, "Hz"),
            "amplitude": np.abs(chain.amplitude).max(axis=1),
        },
        "series": {
            "time": Quantity(ripple.times[shown], "s"),
            "quadrants": ripple.quadrants[shown],
            "noise": ripple.noise[shown, chain.quadrant[worst]]
            + (0 if ripple.shaped is None else ripple.shaped[shown, worst]),
            "worst": ripple.magnets[shown, worst],
        },
    }
    if noise[worst]:
        stored["noise_density"] = _noise_density(chain.source, worst, ripple.times[shown])
    loop, filtered = chain.loops[0], chain.filtered[0]
    if len(filtered.lines.frequency) or chain.supply_noises[0].shaped:
        stored["string"] = _string_response(loop)
    if len(filtered.lines.frequency):
        stored["volts"] = {"frequency": Quantity(filtered.lines.frequency, "Hz")} | {
            mode: Quantity(np.abs(getattr(filtered.lines, mode)).max(axis=1), "V")
            for mode in ("differential", "common")
        }
        stored["terminals"] = _terminals(filtered, loop.source.waveform_span)
        if loop.source.table.model == "switching":
            stored["switching"] = switching_arrays(loop)
    return stored


def _mean_noise(source: RippleSource) -> FloatArray:
    """The rms of the noise in the mean over each supply's magnets."""
    means = quadrant_means(source.quadrant)
    parts: list[FloatArray] = [
        kind.autocovariance(0.0) * has for kind, has in source.noise_kinds.items()
    ]
    for noise in source.shaped:
        parts.append(replace(noise, response=noise.response @ means[noise.positions]).variance)
    return np.asarray(np.sqrt(np.sum(parts, axis=0)))


def _noise_density(source: RippleSource, position: int, times: FloatArray) -> dict[str, Any]:
    """The model's one-sided PSD of ΔI/I at a position, over the band that a series shows."""
    span = max(times[-1] - times[0], 1e-9)
    frequency, supply = np.geomspace(1, len(times), 600) / span, source.quadrant[position]
    density = sum(kind.psd(frequency) * has[supply] for kind, has in source.noise_kinds.items())
    for noise in source.shaped:
        own = noise.only(np.arange(len(source.quadrant)) == position)
        density += np.sum(np.abs(own.field(frequency)) ** 2, axis=1)
    return {"frequency": Quantity(frequency, "Hz"), "density": Quantity(density, "1/Hz")}


def shown_magnets(loop: Loop) -> np.ndarray:
    """The index of the first magnet in each cell of the first string, or in 12 of them."""
    cells = len(loop.ring.strings[0])
    chosen = np.linspace(0, cells - 1, min(cells, _SHOWN_CELLS)).round().astype(int)
    return chosen * len(loop.table.magnets)


def _string_response(loop: Loop) -> dict[str, Any]:
    circuit, frequency = loop.ring.circuit(), log_grid(*loop.band, 300)
    names = tuple(circuit.magnets[k] for k in shown_magnets(loop))
    probed = replace(circuit, magnets=names, voltages=())
    current = np.abs(solve(probed, frequency, "skrf")[0]).astype(np.float32)
    return {
        "frequency": Quantity(frequency, "Hz"),
        "positions": np.array(names),
        "differential": Quantity(current[..., 0], "A/V"),
        "common": Quantity(current[..., len(loop.ring.supplies)], "A/V"),
    }


def _terminals(filtered: Filtered, span: float) -> dict[str, Any]:
    """The ripple of V₊G and V₋G for `span`, in s."""
    time = np.linspace(0, span, 1001)
    plus, minus = (
        Quantity(synthesise(filtered.lines.frequency, filtered.terminals[:, lead, :4], time), "V")
        for lead in range(2)
    )
    return {"time": Quantity(time, "s"), "plus": plus, "minus": minus}


def switching_arrays(loop: Loop) -> dict[str, Any]:
    """The transient's waveforms, and its lines beside the analytic model's."""
    source = loop.source
    run, (frequency, volts), (orders, analytic) = (
        source.transient,
        source.spectrum,
        source.analytic(),
    )

    def volt(values: FloatArray) -> Quantity:
        return Quantity(values.astype(np.float32), "V")

    return {
        "time": Quantity(run.time - run.time[0], "s"),
        "rectified": volt(run.rectified),
        "filtered": volt(run.plus - run.minus),
        "common": volt(run.plus + run.minus if run.common is None else run.common),
        "current_error": Quantity(run.field - run.programme.at(run.time), "A"),
        "frequency": Quantity(frequency, "Hz"),
        "amplitude": volt(np.abs(volts)),
        "analytic_frequency": Quantity(orders, "Hz"),
        "analytic_amplitude": volt(np.abs(analytic)),
    }
