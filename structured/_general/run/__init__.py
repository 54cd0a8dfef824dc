"""Time steps, events, and the refinement that gives a run its error."""
