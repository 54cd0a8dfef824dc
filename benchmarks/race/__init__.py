"""The time that epifield, FreeFEM and tutorial DOLFINx take to reach 1% error, on one core."""

from benchmarks.race.command import main

__all__ = ["main"]
