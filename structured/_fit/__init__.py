"""`fit`: a general model's parameters from surveys or counts, by age, group and time."""
