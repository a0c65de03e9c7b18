"""The ripple that the study's supplies have now, and the noise that they may have."""

import numpy as np

from beam.arrays import FloatArray
from ripplebeam.analyses.budget.theory import Theory
from ripplebeam.analyses.exposure import changed
from ripplebeam.analyses.noise_theory import bunch_growth
from ripplebeam.analyses.theory import expect
from ripplebeam.chain import Chain
from ripplebeam.jobs.session import Session
from ripplebeam.study.model import Study

_NOISE = 1e-4  # any level would do, since the theory is linear


def present_effects(chain: Chain, theory: Theory) -> FloatArray:
    """What linear theory expects of all the lines and the noise together, by limit."""
    growth, orbit, tune, _ = _expected(chain, theory)
    (loss,) = theory.limits.loss(growth, orbit)
    return np.array([*growth[0], orbit.max(), tune.max(), np.nan, loss])


def noise_levels(session: Session, study: Study, theory: Theory) -> FloatArray:
    """The rms at which the study's kind of noise, alone on every supply, reaches each limit."""
    alone = changed(study, supply={"enabled": False})
    chain = session.chain(
        alone.model_copy(update={"replay": (), "noise": study.noise.alone(_NOISE)})
    )
    return _NOISE * theory.limits.levels(*_expected(chain, theory))[0]


def _expected(chain: Chain, theory: Theory) -> tuple[FloatArray, ...]:
    """Growth, orbit, tune and ΔI/I, each as one row. All but the growth in z are `run`'s."""
    found, supply = expect(chain, theory.effects), chain.supply
    lines = chain.wired(supply.frequency, supply.amplitude)
    along = theory.effects.bunch_growth(supply.frequency, lines).sum()
    along += bunch_growth(chain, theory.effects)
    growth = np.maximum([*found["growth"]["total"] + found["growth"]["injection"], along], 0)
    rows = growth, found["orbit_rms"], found["tune_rms"], found["ripple_rms"]["total"]
    return tuple(np.asarray(row)[None] for row in rows)
