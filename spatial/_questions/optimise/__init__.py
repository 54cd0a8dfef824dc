"""`optimise`: the sharing of a budget that leaves the fewest cases."""
