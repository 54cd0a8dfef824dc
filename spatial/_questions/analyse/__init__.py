"""`analyse`: the spatial R₀, the growth rate, and where an outbreak takes hold."""
