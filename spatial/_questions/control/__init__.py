"""`control`: where care holds an epidemic down, and the least uniform care that does."""
