"""Where space charge has moved the beam's resonances."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from beam.theory.schottky import Depressed, resolution, schottky_spectra
from ripplebeam.analyses.budget.limits import BeamMasks
from ripplebeam.analyses.budget.line import for_lines
from ripplebeam.analyses.budget.notches import Notch
from ripplebeam.jobs.job import Job
from ripplebeam.jobs.session import Session
from ripplebeam.linear.correction import CONFIDENCE
from ripplebeam.linear.machine import Machine
from ripplebeam.linear.mask import Mask
from ripplebeam.masks.levels import by_loop
from ripplebeam.study.derived import changed
from ripplebeam.study.model import Study

_BEAMS = 8  # whose noise is averaged
# Times budget.space_charge_macroparticles, in each: a grainy field broadens the spectrum.
_LARGER = 2
_TURNS = 200, 2000  # for which it is listened to, at least and at most
_FELT = 0.3  # turns of phase that the tune shift makes in that time: a smaller one moves nothing
_RESOLVED = 16  # the same, for the spectra to show the shape of the depressed band
_SETTLING = 0.1  # of those turns: the beam is not matched to its own field


def moved_resonances(session: Session, study: Study) -> Depressed | None:
    """None if space charge moves nothing, or if no beam survives it.

    The beams are chaotic, and every later line depends on them. They are jobs, so that a resume on
    another processor has the same spectra, and finds its finished lines.
    """
    small = for_lines(study, space_charge=True)
    shift = session.chain(small).bunch.tune_shift()
    (least, most), plain = np.sort(np.abs(shift)), int(np.clip(study.tracking.turns, *_TURNS))
    if not most * plain > _FELT:
        return None
    # A weak field is listened to for longer. Its graininess is weak too, so fewer particles do.
    turns = int(np.clip(_RESOLVED / least, plain, _TURNS[1]))
    first = study.beam.injection_turns + round(_SETTLING * turns)
    total = first + round((1 - _SETTLING) * turns)
    particles = _LARGER * study.budget.space_charge_macroparticles * plain // turns
    particles = max(min(particles, study.beam.macroparticles), small.beam.macroparticles)
    small = changed(
        small,
        beam={"macroparticles": particles},
        tracking={"turns": total},
        diagnostics={"record_every": 1},
        small_effects={"quiet_start": False},
    )
    chain, seeds = session.chain(small), range(study.seed, study.seed + _BEAMS)
    session.progress.stage("Finding where space charge has moved the resonances")
    beams = session.track(Job(small, "space_charge", seed, moments=True) for seed in seeds).values()
    mean, covariance, alive = (
        np.array([(beam.turns | beam.snapshots)[name][first:] for beam in beams])
        for name in ("mean", "covariance", "alive")
    )
    if alive[:, -1].min() < chain.bunch.injection.macroparticles / 2:
        return None
    spectra = schottky_spectra(chain.response(), mean, covariance, alive, shift)
    return Depressed(spectra, shift, resolution(alive.shape[1]), _BEAMS)


def allowing_for_noise(
    theory: BeamMasks, masks: list[Mask], tracked: Sequence[Notch]
) -> list[Mask]:
    """The masks, lowered by the error of the few beams' spectra on which they rest.

    A `tracked` notch needs none at its own frequency. But its correction of a whole band has the
    spectrum's error there too, and in full: it is a notch because that spectrum came out high.
    """
    machine = theory.machine
    if not machine.depressed:
        return masks
    bound = BeamMasks.of(
        Machine(machine.chain, machine.store, machine.depressed.at_most(CONFIDENCE), machine.band)
    )
    lowered = []
    for three in by_loop(masks):
        loop, frequency = three[0].loop, three[0].frequency
        with np.errstate(invalid="ignore"):
            errors = {
                mask.quantity: np.nan_to_num(np.log(mask.theory / other.levels), posinf=0).clip(0)
                for mask, other in zip(three, bound.at(loop, frequency), strict=True)
            }
        for mask in three:
            carried, unknown = np.zeros(mask.levels.shape), np.ones(mask.levels.shape)
            for notch in (notch for notch in tracked if notch.mask.loop is loop):
                to_band = errors[notch.mask.quantity][notch.row, notch.limit] * notch.band(
                    frequency
                )
                carried[:, notch.limit] = np.maximum(carried[:, notch.limit], to_band)
                if notch.mask.quantity == mask.quantity:
                    unknown[:, notch.limit] *= 1 - notch.shape(frequency)
            factor = np.exp(-unknown * (errors[mask.quantity] + carried))
            lowered.append(replace(mask, levels=factor * mask.levels))
    return lowered
