"""A parameter's values by period and place, as a fit tries them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Over = Literal["region", "zones", "nodes"]


@dataclass(frozen=True, eq=False)
class Varying:
    """Values that are constant within each period.

    Attributes:
        starts: When each period begins. The first begins at 0, and the last never ends.
        values: (periods, places), with one place for the region, or one for each zone or node of
            the whole mesh.
        elsewhere: The value on land that lies in no zone. It has no gradient.
    """

    starts: tuple[float, ...]
    values: Array
    over: Over = "region"
    elsewhere: float = 0.0
