"""Whether an outbreak takes hold: the spatial R₀ and the growth rate."""
