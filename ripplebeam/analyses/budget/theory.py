"""The masks as linear theory gives them for a stored beam."""

from beam.theory.acceptance import Acceptance
from ripplebeam.analyses.budget.limits import BeamLimits
from ripplebeam.analyses.budget.masks import Masks
from ripplebeam.analyses.exposure import Exposure, line_effects
from ripplebeam.chain import Chain
from ripplebeam.errors import StudyError


class Theory(Masks):
    """`chain` is that of the small beam, which is tracked for the whole of `exposure`."""

    def __init__(self, chain: Chain, exposure: Exposure, band: tuple[float, float]) -> None:
        if (effects := line_effects(chain, exposure)) is None:
            raise StudyError(
                "Most of the beam is lost with no ripple at all, so it has no budget. Look at "
                "the losses with `ripplebeam run`, and mend the beam, the tunes or the apertures."
            )
        self.exposure, self.effects, bunch = exposure, effects, chain.bunch
        acceptance = Acceptance(bunch.lattice, bunch.optics, bunch.sizes)
        self.limits = BeamLimits(chain.study.budget, acceptance, effects)
        super().__init__(chain, band, [self.limits])
