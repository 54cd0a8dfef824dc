"""The table of commands, and the one order in which any of them is carried out."""
