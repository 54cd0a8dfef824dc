"""People per km² at the nodes, with the total of the source kept exactly."""
