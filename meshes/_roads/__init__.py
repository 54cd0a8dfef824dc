"""Roads: read or laid between towns, and cleaned into a network in which each counts once."""
