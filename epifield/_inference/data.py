"""One stream's data, in the model's time and places."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Data:
    """Each attribute has an entry for each datum.

    Attributes:
        column: Which of the places that the model counts in it is of.
        zone: The zone that this place is, or −1.
        start, end: Its period, in the model's time.
        tested: The size of a survey.
        place, date: How tables label it.
    """

    column: NDArray[np.int64]
    zone: NDArray[np.int64]
    start: Array
    end: Array
    value: Array
    tested: Array
    place: NDArray[np.str_]
    date: NDArray[np.str_]

    def __len__(self) -> int:
        return len(self.value)

    @property
    def middle(self) -> Array:
        return np.where(np.isfinite(self.end), (self.start + self.end) / 2, self.start)

    @property
    def label_of_first(self) -> str:
        return str(self.date[self.start.argmin()])

    @property
    def label_of_last(self) -> str:
        return str(self.date[self.start.argmax()])

    def take(self, which: NDArray[np.bool_ | np.int64]) -> Data:
        return Data(*(getattr(self, item.name)[which] for item in fields(self)))
