"""The ripple budget: how much ripple the beam can bear, against frequency."""
