"""Diffusion on a network of nodes and links, and the positive methods that advance it."""
