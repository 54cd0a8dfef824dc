"""Any compartment model, by age, time in a compartment, size or load, or with no structure."""
