"""How much ripple reaches the magnets, in words."""

import numpy as np

from ripplebeam.files.storage import StoredArrays
from ripplebeam.units import show


def ripple_sentence(stored: StoredArrays) -> str:
    """From `power.arrays.supply_arrays`."""
    rms, lines = stored["rms"], stored["lines"]
    if not rms["total_worst"]:
        return "No ripple reaches the magnets: the study has neither noise nor lines."
    if not rms["lines_worst"]:
        return f"The magnets see a ΔI/I of {show(rms['noise'], digits=2)} rms, all of it noise."
    strongest = show(float(lines["frequency"][np.argmax(lines["amplitude"])]), "Hz", 4)
    total, noise, of_lines = (
        show(rms[x], digits=2) for x in ("total_worst", "noise", "lines_worst")
    )
    return (
        f"The worst magnet, {stored['worst_position']}, sees a ΔI/I of {total} rms: "
        f"{noise} of noise, and {of_lines} in lines, the strongest at {strongest}."
    )
