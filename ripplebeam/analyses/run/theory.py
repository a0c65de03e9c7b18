"""What linear theory expects of a study's ripple, over the turns that are tracked."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from beam.arrays import FloatArray
from beam.theory.build_up import switching_on
from beam.theory.forms import Form, widths
from beam.theory.growth import injection_growth
from beam.theory.store import Store
from powersupply.noise import low_pass
from ripplebeam.chain import Chain
from ripplebeam.files.storage import Quantity
from ripplebeam.linear.cycle import Cycle
from ripplebeam.linear.cycle_effects import CycleEffects
from ripplebeam.linear.exposure import plain_store
from ripplebeam.linear.machine import Machine
from ripplebeam.linear.observables import EmittanceGrowth, Observable, Observed, Orbit, Tune
from ripplebeam.linear.spectrum import Spectrum
from ripplebeam.linear.transfer import Transfer

CUT_OFFS = (None, 1e6, 1e5, 1e4, 1e3)  # Hz
_ANY_BAND = 1.0, 10.0  # Hz: a run draws no mask
_ROUNDING = 1e-24
_BUILDING = 3  # times the one-off cost: a line that does more is near a resonance


@dataclass(frozen=True)
class _Slow(Observable):
    """The closed orbit or its tunes, which follow the ripple with no resonance."""

    observable: Observable

    def transfer(self, machine: Observed) -> Transfer:
        steady = Machine(machine.chain, Store(10**15), band=_ANY_BAND).transfer_to(self.observable)
        return replace(
            steady, action=lambda frequency, *ripple: steady.action(0 * frequency, *ripple)
        )

    def noise_forms(self, machine: Observed, nodes: FloatArray) -> list[Form]:
        return [Form("noise", nodes, widths(nodes)[:, None], self.transfer(machine).action)]


def expect(chain: Chain) -> dict[str, Any]:
    """The ripple's size, and what it does to orbit, tunes and emittances. Last axes are (x, y)."""
    cycle = None
    if chain.study.rf.ramp.enabled:
        end = float(chain.bunch.rf.clock[chain.study.tracking.turns][0])
        cycle = Cycle(chain, end, _ANY_BAND, as_tracked=True)
        chain = cycle.machine.chain  # with each line at its largest
    supply, response = chain.supply, chain.response()
    machine = Machine(
        chain, plain_store(chain.study.tracking.turns), band=_ANY_BAND, as_tracked=True
    )
    amplitude = chain.wired(supply.frequency, supply.amplitude)
    noise_rms = float(supply.source.noise_rms[list(chain.wiring.columns)].max())
    main = chain.wiring.per_magnet(supply.amplitude)
    lines_rms = math.sqrt((np.abs(main) ** 2).sum(axis=0).max(initial=0) / 2)

    moments: list[tuple[Machine, Spectrum]]
    if cycle:
        effects = CycleEffects.of(cycle, cycle.machine.spectrum)
        moments = [*zip(cycle.moments, effects.noise.spectra, strict=True)]
        noise, by_cut_off = _noise_over_cycle(effects)
        frequency, growths = effects.lines.frequency, effects.lines.growths
        lines, once = growths.steps[:2].sum(axis=2).T, growths.start[:2].T
    else:
        moments, frequency = [(machine, machine.spectrum)], supply.frequency
        noise, by_cut_off = _noise_growth(machine)
        lines, once = _line_growth(machine, amplitude)
    growth = {
        "noise_dipole": noise["dipole"],
        "noise_gradient": noise["gradient"],
        "lines": lines.sum(axis=0),
        "total": noise["dipole"] + noise["gradient"] + lines.sum(axis=0),
        "injection": noise["injection"] + once.sum(axis=0),
    }
    by_line = np.abs(lines + once).sum(axis=1)
    orbit, tune = (
        np.max([_rms(moment, spectrum, x) for moment, spectrum in moments], axis=0)
        for x in (_Slow(Orbit()), _Slow(Tune()))
    )
    return {
        "ripple_rms": {
            "noise": noise_rms,
            "lines": lines_rms,
            "total": math.hypot(noise_rms, lines_rms),
        },
        "orbit_rms": Quantity(orbit, "m"),
        "tune_rms": tune,
        "growth": {name: np.where(abs(g) < _ROUNDING, 0, g) for name, g in growth.items()},
        "sources": {
            "noise": float(np.sum([*noise.values()])),
            "lines": float(by_line.sum()),
            "worst_line": float(frequency[by_line.argmax()]) if by_line.any() else None,
        },
        "by_line": {"frequency": Quantity(frequency, "Hz"), "growth": lines + once},
        "lines": {
            "frequency": Quantity(supply.frequency, "Hz"),
            "orbit": Quantity(response.orbit_lines(supply.frequency, amplitude), "m"),
            "tune": response.tune_lines(supply.frequency, amplitude),
            "revolution_frequency": 1 / response.period,
        },
        "cut_off": {
            "frequency": Quantity([x or math.inf for x in CUT_OFFS], "Hz"),
            "growth": by_cut_off,
        },
    }


def _rms(machine: Machine, spectrum: Spectrum, observable: Observable) -> FloatArray:
    outputs = machine.sensitivity(observable).effect(spectrum).outputs
    return np.reshape([*outputs.values()] or [0.0, 0.0], (-1, 2)).max(axis=0)


def _passed(chain: Chain, frequency: FloatArray) -> FloatArray:
    """(CUT_OFFS, frequencies): the share of a noise's power that each would leave."""
    gains = [low_pass(frequency, cut_off) for cut_off in CUT_OFFS]
    return np.abs(gains / low_pass(frequency, chain.supply.noise.cutoff)) ** 2


def _noise_over_cycle(effects: CycleEffects) -> tuple[dict[str, FloatArray], FloatArray]:
    """As `_noise_growth`."""
    cycle = effects.noise.cycle
    sizes, turns = cycle.chain.bunch.sizes, np.diff(cycle.history.turns) @ cycle.shares
    nothing = np.where([sizes.emittance_x, sizes.emittance_y], 0, np.nan)
    causes = {name: nothing.copy() for name in ("dipole", "gradient")}
    by_cut_off = np.tile(nothing, (len(CUT_OFFS), 1))
    for term in effects.noise.terms:
        causes[term.kind][term.plane] += (added := turns[term.moment] * term.rates).sum()
        by_cut_off[:, term.plane] += _passed(cycle.chain, term.frequency) @ added
    return causes | {"injection": nothing + effects.noise.growths.start[:2, 0]}, by_cut_off


def _noise_growth(machine: Machine) -> tuple[dict[str, FloatArray], FloatArray]:
    """By its cause; and its steady part with each of `CUT_OFFS` as circuit.field_cutoff."""
    chain, spectrum = machine.chain, machine.spectrum
    sizes = chain.bunch.sizes
    nothing = np.where([sizes.emittance_x, sizes.emittance_y], 0, np.nan)
    causes = {name: nothing.copy() for name in ("dipole", "gradient", "injection")}
    by_cut_off = np.tile(nothing, (len(CUT_OFFS), 1))
    for plane, name in enumerate("xy"):
        for term in (
            machine.sensitivity(EmittanceGrowth(name))
            .effect(Spectrum(noises=spectrum.noises))
            .terms
        ):
            causes[term.kind][plane] += term.squares.sum()
            if term.kind != "injection":
                by_cut_off[:, plane] += _passed(chain, term.frequency) @ term.squares
    if chain.supply.rectified:  # its mean moves the orbit away from the incoming beam too
        mean = np.zeros((1, len(machine.magnets)))
        for source in (x for x in spectrum.lines if not x.frequency.any()):
            mean[:, machine.columns(source.channels)] += source.amplitude.real
        causes["injection"] += injection_growth(chain.response(), sizes, mean)
    return causes, by_cut_off


def _line_growth(machine: Machine, amplitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(lines, 2) each: from those whose effect builds up, and from those that cost only once."""
    (building, once), chain = np.zeros((2, len(amplitude), 2)), machine.chain
    if not amplitude.any():
        return building, once
    for heating in machine.absorption.heatings:
        whole, at_once = (
            x.growth(chain.supply.frequency, amplitude)[:, :2]
            for x in (heating, heating.with_shape(switching_on))
        )
        settles = np.abs(whole) <= _BUILDING * np.abs(at_once)
        building += np.where(settles, 0, whole)
        once += np.where(settles, at_once, 0)
    return building, once
