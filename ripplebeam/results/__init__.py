"""Results in Python: findings together with their words, figures and files."""
