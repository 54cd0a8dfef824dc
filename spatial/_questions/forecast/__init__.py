"""`forecast`: a fit up to an origin, and paths beyond it."""
