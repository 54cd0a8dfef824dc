"""Vectors in the plane, and the edges, angles and quality of cells."""
