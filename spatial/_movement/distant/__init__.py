"""Linear maps that gather a field from other places: by a kernel, a total or journeys."""
