"""The time loop, and the choice of its step."""
