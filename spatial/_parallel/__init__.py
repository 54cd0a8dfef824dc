"""Working as one program on many MPI ranks."""
