"""What linear theory expects of ripple and of space charge, with no tracking."""
