"""What each command works out, from a study to its result."""
