"""Slow extraction on a third-integer resonance."""
