"""The theory of a cycle against sums over all turns, and the Booster's cycle."""
