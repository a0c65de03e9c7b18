"""From elements to maps, and from the maps to closed orbit, tunes and β functions."""
