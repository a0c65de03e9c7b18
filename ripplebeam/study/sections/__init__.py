"""The tables of a study file, one model each."""
