"""Macroparticles through the ring, turn by turn, with space charge."""
