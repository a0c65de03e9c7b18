"""The analysis of a power circuit, with no beam."""
