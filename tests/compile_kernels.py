"""Fills the kernels' cache, so that the test processes do not each compile them."""

import numpy as np

from beam import ParticleInCell, QuasiFrozen, Tracker
from tests.beam.cells import fodo

if __name__ == "__main__":
    for precision in "double", "single":
        for model in None, ParticleInCell(1), QuasiFrozen(1):
            Tracker(
                fodo(), np.zeros((6, 1)), intensity=0, space_charge=model, precision=precision
            ).compile()
