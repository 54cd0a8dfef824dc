"""Pixels that stand for missing data although the raster does not say so."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError

# No quantity is this large. It covers the extremes of floats, and NetCDF's 9.97e36.
_HUGE = 1e30
_EXTREMES = (2**31 - 1, -(2**31), 1 - 2**31, 2**32 - 1, 2**63 - 1, -(2**63), 2**64 - 1)
# Missing if no other value comes near.
_USUAL = (-999, -9999, -99999, -999999, -32767, -32768, 32767, 65535)
# These can as well be a lone town's people, so the user is asked.
_DOUBTFUL = (255, 9999, 99999, 999999)
# A value is near a code from this share of it upwards.
_NEAR = 0.8

Pixels = NDArray[Any]


class MissingData:
    """Finds the missing pixels of one band. With `nodata`, the user's word settles all doubt."""

    def __init__(self, path: Path, nodata: float | None, declared: float | None) -> None:
        self._path, self._nodata, self._declared = path, nodata, declared
        self._verdicts: dict[int, bool] = {}
        self.found: set[float] = set()

    def mask(self, stored: Pixels, surroundings: Callable[[], Pixels]) -> NDArray[np.bool_]:
        """Mark missing pixels, as stored: before any scale and offset."""
        missing = np.isfinite(stored) & (np.abs(stored.astype(float)) >= _HUGE)
        for code in _EXTREMES:
            missing |= _equal(stored, code)
        if self._nodata is not None:
            missing &= ~_equal(stored, self._nodata)
        for code in (*_USUAL, *_DOUBTFUL) if self._nodata is None else ():
            if (here := _equal(stored, code)).any():
                if code not in self._verdicts:
                    self._verdicts[code] = self._is_missing(code, surroundings())
                missing |= here & self._verdicts[code]
        self.found.update(np.unique(stored[missing]).tolist())
        return missing if self._nodata is None else missing | _equal(stored, self._nodata)

    def _is_missing(self, code: int, pixels: Pixels) -> bool:
        values = pixels.astype(float)
        is_code = np.isin(values, _USUAL + _DOUBTFUL)
        others = values[~is_code & (np.abs(values) < min(map(abs, _EXTREMES)))]
        near = np.count_nonzero(others / code >= _NEAR)
        if near >= np.count_nonzero(values == code):
            return False
        if code in _DOUBTFUL and not others.any():
            return False  # a mask, or a constant
        if code == 255 and (pixels.dtype != np.uint8 or self._declared is not None):
            return False
        is_largest = pixels.dtype.kind in "iu" and code == np.iinfo(pixels.dtype).max
        if near == 0 and code in _USUAL and (code < 0 or is_largest):
            return True
        raise InputError(
            f"{self._path}: some pixels hold {code}, which often marks missing data. If it does "
            f"here, give nodata = {code}; if not, a value that no pixel holds, as in nodata = -1."
        )


def _equal(stored: Pixels, code: float) -> NDArray[np.bool_]:
    """Compare in the raster's own precision, in which the code was rounded too."""
    with np.errstate(over="ignore"):
        return stored == (stored.dtype.type(code) if stored.dtype.kind == "f" else float(code))
