"""Results folders, figures and what the commands print."""
