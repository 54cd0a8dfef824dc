"""The results folder of a command, and the checkpoints in it."""
