"""Transport along age or log load, for both models: grids, time steps and steady operators."""
