"""The SPS under the measured ripple of its main quadrupoles, with or without 50 Hz compensation.

    python examples/sps/measured_ripple.py LATTICE RIPPLE [--compensated] [KEY=VALUE ...]

The folder LATTICE holds CERN's sps.seq and lhc_q20.str. RIPPLE is
data/sps_sequences/tune_ripple of https://github.com/ewaagaard/fma_ions. Its files hold Δk in 1/m²
and no times: 10 kHz is inferred, since it puts the lines at the harmonics of the mains.
"""

# test data: lattices/sps ripple/sps
import sys
from pathlib import Path
from typing import Any

import ripplebeam

STRENGTHS = {"kqf": 0.0144357, "kqd": -0.0144394}  # 1/m², about which the ripple was measured
INTERVAL = 1e-4  # s


def ripple_file(folder: str, knob: str, compensated: bool) -> Path:
    return Path(folder) / f"{knob}_values{'_comp' * compensated}_tf_applied_2024_11_25.npy"


def sps_study(lattice: str, ripple: str, compensated: bool, settings: Any = ()) -> ripplebeam.Study:
    replay = [
        {
            "file": str(ripple_file(ripple, knob, compensated).resolve()),
            "kind": "current",
            "supply": supply,
            "interval": INTERVAL,
            "scale": 1 / strength,  # to Δk/k, which is ΔI/I
            "reference": 1.0,
            "start": 0.0,
            "max_frequency": 1500.0,
        }
        for supply, (knob, strength) in enumerate(STRENGTHS.items(), 1)
    ]
    files = [str(Path(lattice, name).resolve()) for name in ("sps.seq", "lhc_q20.str")]
    study = ripplebeam.load_study(Path(__file__).with_name("study.toml"), {"lattice.file": files})
    return study.with_values({"replay": replay}).with_values(settings)


if __name__ == "__main__":
    if len(given := [word for word in sys.argv[1:] if word != "--compensated"]) < 2:
        sys.exit(__doc__)
    print(ripplebeam.run(sps_study(*given[:2], "--compensated" in sys.argv, given[2:])))
