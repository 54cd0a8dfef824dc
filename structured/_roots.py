"""The root of a function of one number.

SciPy has this, but importing scipy.optimize would add a tenth to the time of an analysis.
"""

from collections.abc import Callable

_TWO_ROUNDINGS = 4e-16


def find_root(
    function: Callable[[float], float], one: float, two: float, tolerance: float
) -> float:
    """Return a root between two points where the signs differ.

    This is false position with the weights of Anderson and Björck, and bisection whenever three
    rounds have not halved the interval.
    """
    at_one, at_two = function(one), function(two)
    if at_one == 0:
        return one
    widths = [float("inf")] * 3
    while True:
        width, least = abs(two - one), tolerance + _TWO_ROUNDINGS * abs(two)
        if at_two == 0 or not width > least:
            return float(two)
        share = 0.5 if width > widths[-3] / 2 else at_two / (at_two - at_one)
        margin = least / width / 2  # keeps the new point off both ends
        share = min(max(share, margin), 1 - margin)
        widths.append(width)
        point = two + share * (one - two)
        value = function(point)
        if (value > 0) != (at_two > 0):
            one, at_one = two, at_two
        else:
            weight = 1 - value / at_two
            at_one *= weight if weight > 0 else 0.5
        two, at_two = point, value
