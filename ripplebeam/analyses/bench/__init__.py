"""From what bench instruments saved to study keys: the work of `scope` and `fit`."""
