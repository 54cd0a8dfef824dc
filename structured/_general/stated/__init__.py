"""A scenario as its keys state it, and the processes that they come to. No cells yet."""
