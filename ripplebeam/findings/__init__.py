"""What stored arrays mean: estimates, tables and margins. Nothing here draws or writes."""
