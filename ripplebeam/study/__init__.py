"""The study: its keys, its presets, and its file."""
