"""Events in charts over time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from spatial._figures.style import FAINT
from spatial._scenario.model import ParsedModel

Array = NDArray[np.float64]

# More events than this would hide the curves, and get ticks of this share of the height.
_MOST_LINES, _TICK = 30, 0.025


def event_times(model: ParsedModel, compartment: str | None = None) -> Array:
    """Return the times after 0 of all events, or of those that change a compartment."""
    events = model.events
    if compartment is not None:
        own = set(model.system.members[compartment])
        events = [e for e in events if any(own & {one.source, one.target} for one in e.passages)]
    return np.unique([time for event in events for time in event.times if time > 0])


def mark_events(axes: Axes, times: Array) -> None:
    if len(times):
        bottom = 0 if len(times) <= _MOST_LINES else 1 - _TICK
        across = axes.get_xaxis_transform()
        axes.vlines(times, bottom, 1, FAINT, lw=0.8, transform=across, zorder=1, label="event")


def plot_with_jumps(axes: Axes, times: Array, values: Array, jumps: Array, **style: Any) -> None:
    """Draw a curve, dotted between two frames that have a jump between them."""
    if len(jumps) > _MOST_LINES:
        jumps = jumps[:0]
    # A frame at the time of an event shows the state after it.
    after = np.unique(np.searchsorted(times, jumps))
    after = after[(after > 0) & (after < len(times))]
    axes.plot(np.insert(times, after, np.nan), np.insert(values, after, np.nan), lw=2, **style)
    for frame in after:
        pair = slice(frame - 1, frame + 1)
        axes.plot(times[pair], values[pair], ".:", color=style["color"], lw=1.2, ms=4)
