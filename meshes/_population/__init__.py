"""People at the corners of cells, with the source's total kept exactly in every zone."""
