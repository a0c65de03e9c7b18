"""The reader of users' SPICE files. It never runs them, and never shows them to ngspice."""
