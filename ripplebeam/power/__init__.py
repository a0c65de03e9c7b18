"""From a study's circuit and supplies to ΔI/I in each magnet."""
