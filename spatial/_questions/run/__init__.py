"""`run`: one simulation into a results folder, and the check of its convergence."""
