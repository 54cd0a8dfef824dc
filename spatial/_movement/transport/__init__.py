"""Drift, diffusion in its other forms, and exits at the border, as one flux along each link."""
