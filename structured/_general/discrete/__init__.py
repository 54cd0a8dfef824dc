"""The equations on cells, which runs and analysis share."""
