"""How a beam takes up ripple over its stay in the ring: a `Heating` for each resonance.

A particle with the momentum offset δ has its tunes moved by Q′ δ. It also slips by η δ turns in a
turn, so that it meets a line of tune ν as if that were moved by ν η δ. Its phase against the
resonance l · Q is so 2π κ Σ δ, with κ = l · Q′ − ν η. In a bunch that gives each sideband
satellites, which the spread of the synchrotron tunes widens into troughs.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from beam.arrays import FloatArray, IntArray, Z
from beam.bunch.distributions import BeamSizes
from beam.theory import build_up
from beam.theory.build_up import BuildUp, BuildUps, alone, by_harmonic, over_store
from beam.theory.drives import (
    QUADRATURE,
    BetatronDrive,
    gaussian_moments,
    separate_drives,
    whole_drives,
)
from beam.theory.forms import Form
from beam.theory.heating import Heating
from beam.theory.response import Response
from beam.theory.schottky import Depressed
from beam.theory.store import FINE, Store, TuneSpectrum, steady_spectra
from beam.theory.synchrotron import MomentumSample

_STEP = 0.005  # of ln κ: sidebands whose κ differ by less share their build-up
_SATELLITES = 12  # beyond those of its largest tune shift, that a steady bunch's samples resolve
_HARMLESS = 1e-7  # of growth, from 10 % of ΔI/I on the resonance: such a drive is left out
_TAILS = 0.02  # of a moved resonance, on each side, that count as its flanks
_BY_DELTA = -2  # in place of a power of δ: the signal of a kick in z


class Absorption:
    """With an `envelope` (turns,), which multiplies the line, the `sample` was followed for the
    whole store. Without, it stands for the steady beam.

    With `arrival`, each particle meets the ripple at its own time, and else at that of the bunch's
    centre. With `depressed`, space charge has moved the resonances.
    """

    def __init__(
        self,
        response: Response,
        sizes: BeamSizes,
        store: Store,
        sample: MomentumSample,
        arrival: bool,
        envelope: FloatArray | None = None,
        depressed: Depressed | None = None,
    ) -> None:
        self.response, self.store, self._sizes = response, store, sizes
        self._sample, self._envelope, self._depressed = sample, envelope, depressed
        self._slip = response.optics.slip * arrival
        self._measured = depressed.spectra if depressed else {}
        self._known: dict[tuple[object, ...], BuildUps] = {}
        # 1 / the finest detail of a build-up, but for its sharp line.
        self.resolved = float(sample.delta.shape[1] if envelope is None else envelope.sum())

    @property
    def has_bunch(self) -> bool:
        """Whether there is a longitudinal emittance to grow."""
        sizes = self._sizes
        return self.response.tunes[2] > 0 and 0 < sizes.sigma_z < np.inf and sizes.sigma_delta > 0

    @cached_property
    def heatings(self) -> list[Heating]:
        heatings = (
            [x for drive in separate_drives(self.response, self._sizes) for x in self._moved(drive)]
            if self._measured
            else []
        )
        for drive in whole_drives(self.response, self._sizes, bool(self._slip)):
            if drive.strength * (0.1 * self.store.turns) ** 2 > _HARMLESS:
                heatings += self._of_drive(drive)
        heatings += [self._longitudinal(bridged=True)] if self.has_bunch else []
        return [*map(self._damped, heatings)]

    def damper_share(self, plane: int) -> float:
        """Of a dipole kick's action, what a damper leaves to become emittance."""
        if not self.store.damper[plane]:
            return 1.0
        orders = (1, 0) if plane == 0 else (0, 1)
        spectrum = self._measured.get("Q" + "xy"[plane]) or self._spectrum(self._kappa(orders, 0))
        return self._spread(orders, True, spectrum).total

    @cached_property
    def decoherence(self) -> FloatArray:
        """The rates, per turn, at which the spread of the tunes damps the centre's free oscillation
        in x, y and z: those that leave it the same mean square under noise."""
        sample, turns = self._sample, self.store.turns
        delta = sample.delta[:, sample.injected.max() :]
        if not delta.size:
            return np.zeros(3)
        phases = (
            np.exp(2j * np.pi * self._kappa(x, 0) * np.cumsum(delta, axis=1))
            for x in ((1, 0), (0, 1))
        )
        kept = [np.abs(sample.shares @ phase) ** 2 for phase in phases]
        lags = np.fft.irfft(sample.shares @ np.abs(np.fft.rfft(delta, 2 * delta.shape[1])) ** 2)
        lags = lags[: delta.shape[1]] / np.arange(delta.shape[1], 0, -1)
        kept.append(2 * (lags / lags[0]) ** 2 if lags[0] else np.ones(len(lags)))
        known = min(len(lags) * 3 // 4 + 1, turns)  # later turns keep what the last of these do
        left = np.linspace(1, 0, turns + 1)[:known] if turns < 1e6 else np.ones(known)
        times = np.array(
            [
                x[:known] @ left + x[known // 2 : known].mean() * (turns - known) ** 2 / (2 * turns)
                for x in kept
            ]
        )
        rates = np.maximum(1 / (2 * times) - 1 / turns, 0)
        # Space charge holds the beam's centre together.
        return rates * ([0, 0, 1] if self._depressed else 1)

    def bunch_noise(self, nodes: FloatArray) -> list[Form]:
        """The growth in z from noise whose density is smooth between these `nodes`, in Hz.

        Its satellites at the harmonics of the revolution frequency get the whole of their share.
        """
        if not self.has_bunch:
            return []
        heating, period = self._unbridged, self.response.period
        dense = np.arange(0, 0.5, 0.5 / (FINE * self.resolved))
        summed = np.cumsum((heating.build_up(dense) + heating.build_up(-dense)).real) * dense[1]
        summed *= heating.drive.growth[2, 0, 0] / (2 * period)
        slow = nodes[nodes * period < 0.5]
        edges = np.concatenate([slow[:1], (slow[1:] + slow[:-1]) / 2, slow[-1:]]) * period
        harmonics = (
            np.arange(1, min(nodes[-1] * period, 4 * max(self.response.tunes) + 64)) / period
        )
        weight = np.append(
            np.diff(np.interp(edges, dense, summed)), np.full(len(harmonics), 2 * summed[-1])
        )

        def action(frequency: FloatArray, ripple: np.ndarray, columns: IntArray) -> np.ndarray:
            return heating.drive.weights[:, columns] @ heating.forced.met(
                frequency, ripple, columns
            )

        return [Form("dipole", np.append(slow, harmonics), weight[:, None], action)]

    def _of_drive(self, drive: BetatronDrive) -> list[Heating]:
        powers, plane = tuple(sorted({*drive.powers})), int(not drive.orders[0])

        def near(sideband: float) -> BuildUps:
            kappa = self._kappa(drive.orders, sideband)
            return self._build_up(kappa, powers, plane, drive.orders, drive.is_dipole)

        bare = Heating(drive, self.response.forced, by_harmonic(drive.tune, len(powers), near))
        bare = replace(bare, sharp_at=drive.tune if self._envelope is None else None)
        if not (self._depressed and self._depressed.moves(drive.orders)):
            return [bare]
        # The beam's own noise has shown only its moments up to second order, over the whole bunch.
        shift, moments = (
            float(np.dot(drive.orders, self._depressed.tune_shift)),
            gaussian_moments(powers),
        )

        def depressed(sideband: float) -> BuildUps:
            kappa = self._kappa(drive.orders, sideband)
            key = "depressed", kappa, drive.orders
            if key not in self._known:
                spectrum = self._spread(drive.orders, False, self._spectrum(kappa)).lowered(shift)
                self._known[key] = alone(over_store(spectrum, self.store, plane))
            return lambda detuning: self._known[key](detuning) * moments

        moved = Heating(
            drive,
            bare.forced,
            by_harmonic(drive.tune, len(powers), depressed),
            moved=(min(shift, 0), max(shift, 0)),
        )
        if drive.name not in self._measured:
            return [moved]
        length = self._sizes.sigma_z / self.response.optics.length

        def unseen(tunes: FloatArray) -> FloatArray:
            """The share of a line that arrival times keep from the whole bunch's moments."""
            return -np.expm1(-((2 * np.pi * tunes * min(length, 1e6) * bool(self._slip)) ** 2))

        return [_scaled(bare, unseen), _scaled(moved, unseen)] if self._slip else []

    def _moved(self, drive: BetatronDrive) -> list[Heating]:
        """From the spectrum of the beam's own noise, if that has shown this term."""
        if not (self._depressed and (measured := self._measured.get(drive.name))):
            return []
        plane = int(np.abs(drive.growth[:, 0, 0]).argmax())
        spectrum = self._spread(drive.orders, drive.is_dipole, measured)
        heating = Heating(drive, self.response.forced, alone(build_up.switching_on))
        rest, rigid = replace(spectrum, line=0.0), replace(spectrum, shares=0 * spectrum.shares)
        reach = _reach(drive.orders, spectrum, self._depressed.tune_shift)
        broad = over_store(
            rest, self.store, plane, excess=self._depressed.excess.get(drive.name, 0)
        )
        heatings = [replace(heating.with_shape(broad), moved=reach)]
        if spectrum.line:  # the rigid mode, which space charge does not move
            sharp = heating.with_shape(over_store(rigid, self.store, plane))
            heatings.append(replace(sharp, sharp_at=drive.tune - spectrum.centre))
        return heatings

    @cached_property
    def _unbridged(self) -> Heating:
        return self._damped(self._longitudinal(bridged=False))

    def _longitudinal(self, bridged: bool) -> Heating:
        """A kick in z changes a particle's energy of oscillation as fast as its δ changes."""
        response, sizes = self.response, self._sizes
        size = 2 * abs(response.modes[2, Z] / sizes.sigma_z) ** 2
        weights = (response.forced.kicks @ response.projections[2])[None]
        drive = BetatronDrive("Qs", (0, 0), 0.0, weights, (0,), size * np.eye(3)[2, :, None, None])

        def near(harmonic: float) -> BuildUps:
            # The beam's noise serves only if it resolves the spread of the synchrotron tunes.
            noise, depressed = self._measured.get("Qs"), self._depressed
            if (
                not harmonic
                and noise
                and depressed
                and depressed.resolution < self._sample.tune_spread
            ):
                return alone(over_store(noise, self.store, 2, excess=depressed.excess.get("Qs", 0)))
            return self._build_up(
                self._kappa((0, 0), harmonic), (_BY_DELTA,), 2, (0, 0), False, bridged
            )

        return Heating(drive, response.forced, by_harmonic(0.0, 1, near))

    def _damped(self, heating: Heating) -> Heating:
        """Radiation takes away the swing that a line's start leaves. What stays is the forced
        motion, and a slow line's is only a moved orbit."""
        plane = int(np.abs(heating.drive.growth).max(axis=(1, 2)).argmax())
        if (left := self.store.left(plane)) == 1:
            return heating
        tune = self.response.tunes[2] if plane == 2 else heating.drive.tune
        # Half of the tune, since a trough reaches far below it.
        slow = abs(math.sin(math.pi * tune)) / 2 + 1e-12
        return _scaled(
            heating,
            lambda x: left + (1 - left) * np.minimum(np.abs(np.sin(np.pi * x)) / slow, 1) ** 2,
        )

    def _kappa(self, orders: tuple[int, int], sideband: float) -> float:
        optics = self.response.optics
        kappa = orders[0] * optics.dqx + orders[1] * optics.dqy - sideband * self._slip
        if abs(kappa) * self._sizes.sigma_delta * self.store.turns < 1e-6:
            return 0.0
        return math.copysign(math.exp(_STEP * round(math.log(abs(kappa)) / _STEP)), kappa)

    def _build_up(
        self,
        kappa: float,
        powers: tuple[int, ...],
        plane: int,
        orders: tuple[int, int],
        is_dipole: bool,
        bridged: bool = True,
    ) -> BuildUps:
        is_followed = self._envelope is not None
        key = (kappa, powers, bridged) if is_followed else (kappa, powers, bridged, plane, orders)
        if key in self._known:
            return self._known[key]

        def reshape(index: int, spectrum: TuneSpectrum) -> TuneSpectrum:
            return self._spread(orders, is_dipole and not powers[index], spectrum)

        if self._envelope is not None:
            turns = np.arange(len(self._envelope))
            exposure = self._envelope * (turns >= self._sample.injected[:, None])
            signals = self._signals(kappa, powers, 1) * exposure.astype(np.float32)
            known = build_up.followed(signals, self.resolved, bridged)
        elif self.response.tunes[2]:
            # A satellite has a sharp edge, at which it is a third higher than a Gaussian.
            stride, detail = (
                self._stride(kappa),
                0.75 * self._sample.tune_spread if bridged else math.inf,
            )
            known = build_up.steady(
                self._signals(kappa, powers, stride), stride, self.store, plane, reshape, detail
            )
        else:
            spectrum, shift = reshape(0, self._spectrum(kappa)), kappa * self._sizes.sigma_delta
            known = build_up.coasting(spectrum, shift, powers, self.store, plane)
        return self._known.setdefault(key, known)

    def _spectrum(self, kappa: float) -> TuneSpectrum:
        """Of the phase factor alone."""
        if self.response.tunes[2]:
            shares, line = steady_spectra(
                self._signals(kappa, (0,), stride := self._stride(kappa)), stride
            )
            return TuneSpectrum(shares[:, 0, 0].real, float(line.real.item()))
        cold = TuneSpectrum(np.zeros(round(FINE * self.resolved)), 1.0)
        return cold.spread(abs(kappa) * self._sizes.sigma_delta)

    def _spread(
        self, orders: tuple[int, int], is_dipole: bool, spectrum: TuneSpectrum
    ) -> TuneSpectrum:
        """With the store's own spread of tunes, and its damper."""
        spectrum = spectrum.spread(math.hypot(*orders) * self.store.tune_spread)
        return spectrum.damped(self.store.damper[not orders[0]] * is_dipole)

    def _stride(self, kappa: float) -> int:
        """The turns from one sample of a steady bunch to the next."""
        widest = 1.5 * abs(kappa) * np.abs(self._sample.delta).max()
        return max(int(0.5 / (widest + _SATELLITES * self.response.tunes[2])), 1)

    def _signals(self, kappa: float, powers: tuple[int, ...], stride: int) -> np.ndarray:
        """(powers, particles, samples), each times the root of the particle's share."""
        relative = self._relative[:, ::stride]
        phase = (2 * np.pi * kappa * self._advance[:, ::stride]).astype(np.float32)
        factor = np.empty(phase.shape, np.complex64)
        factor.real, factor.imag = np.cos(phase), np.sin(phase)
        factor *= np.sqrt(self._sample.shares[:, None], dtype=np.float32)
        if powers != (_BY_DELTA,):
            rate = math.sin(2 * math.pi * self.response.tunes[2])
            each = (
                self._change[:, ::stride] / rate if n == QUADRATURE else relative**n for n in powers
            )
            return np.array([factor * signal for signal in each])
        # The change of δ × factor in a turn, scaled so that δ's own has the size of δ.
        change = self._change
        size = math.sqrt(
            self._sample.shares
            @ np.mean(change**2, axis=1)
            / (self._sample.shares @ np.mean(self._relative**2, axis=1))
        )
        turning = 2j * np.pi * kappa * self._sizes.sigma_delta * relative**2
        return (factor * (change[:, ::stride] + turning) / size)[None].astype(np.complex64)

    @cached_property
    def _relative(self) -> np.ndarray:
        return (self._sample.delta / (self._sizes.sigma_delta or 1)).astype(np.float32)

    @cached_property
    def _change(self) -> np.ndarray:
        """That of δ / σδ in a turn."""
        change = np.gradient(self._relative, axis=1) * (self._relative != 0)
        change[np.arange(len(change)), self._sample.injected.clip(max=change.shape[1] - 1)] = 0
        return change

    @cached_property
    def _advance(self) -> FloatArray:
        return np.cumsum(self._sample.delta, axis=1) - self._sample.delta


def _scaled(heating: Heating, factor: BuildUp) -> Heating:
    """With a factor on its build-up, against the signed tune of the line."""
    return replace(heating, build_up=lambda x: heating.build_up(x) * factor(x)[:, None, None])


def _reach(
    orders: tuple[int, int], spectrum: TuneSpectrum, tune_shift: tuple[float, float]
) -> tuple[float, float]:
    """The lowest and the highest shift of a moved resonance from its bare tune."""
    middle, cells = float(np.dot(tune_shift, orders)) / 2, len(spectrum.shares)
    shift = (-np.arange(cells) / cells - middle + 0.5) % 1 - 0.5 + middle
    share = np.cumsum(spectrum.shares[order := np.argsort(shift)])
    low, high = np.interp(np.array([_TAILS, 1 - _TAILS]) * share[-1], share, shift[order])
    return float(low), float(high)
