"""Names for the arrays and functions that the package passes round."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[np.float64]
type Profile = Callable[[Array], Array]
"""A function of age or of log load, evaluated at an array of any shape."""
type Span = tuple[float, float]
"""The start and the end of a time step."""
