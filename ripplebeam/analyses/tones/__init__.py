"""`tones`: the amplitudes and phases that cancel lines in the tune, the orbit or the spill."""

from ripplebeam.catalogue import POWER, RING, Analysis

RECORD = Analysis(rank=95, needs=RING, rests_on=(*POWER, "noise.lines", *RING))
