"""What a scenario file may say. Nothing here needs MPI."""
