"""Studies made of many runs: `compare`, `control` and `optimise`."""
