"""Slow extraction from PIMMS, against formulas and against Xsuite."""
