"""The study of P. S. Yoon, "Impact of Electric Current Fluctuations Arising from Power Supplies
and Space Charge on Charged-Particle Beams", run again. README.md has the results."""
