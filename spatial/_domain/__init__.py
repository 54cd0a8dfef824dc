"""The mesh, shared out among the ranks."""
