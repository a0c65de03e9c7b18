"""What a ring is made of: its elements, its reference particle, errors and wiring."""
