"""`fit`: the unknown parameters, from data."""
