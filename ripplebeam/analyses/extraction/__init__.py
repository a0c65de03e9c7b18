"""A study's slow extraction and its transfer function, for `spill` and for `budget`."""
