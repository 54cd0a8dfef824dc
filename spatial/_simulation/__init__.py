"""A model on a mesh, in memory: what every question and every user's script drives."""
