"""What passes between a command and its terminal: text, progress and signals."""
