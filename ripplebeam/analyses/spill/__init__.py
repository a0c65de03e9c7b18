"""What `spill` works out."""
