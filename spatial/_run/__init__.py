"""One simulation, from a scenario to a results folder."""
