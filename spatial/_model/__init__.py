"""What the equations are: a scenario's formulas, parsed and checked before any meshing."""
