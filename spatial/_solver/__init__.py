"""How the equations are solved: lumped P1 in space, and Strang splitting in time."""
