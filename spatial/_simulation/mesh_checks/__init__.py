"""Whether the mesh is fine enough for what a run put on it."""
