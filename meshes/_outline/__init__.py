"""The outline of a region: read, repaired and tidied."""
