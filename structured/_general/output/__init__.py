"""The results folders and figures of general models."""
