"""`diagnose`: from a line in the beam back to the supply that makes it."""

from ripplebeam.catalogue import POWER, Analysis

RECORD = Analysis(
    rank=105,
    needs=("lattice", "rf"),
    rests_on=(*POWER, "noise", "lattice", "rf", "feedback"),
    outputs=("candidates.csv",),
    result="DiagnosisResult",
)
