"""Where a run stands, beside its state."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self


@dataclass
class Clock:
    """With the state and its shadow, this decides all that follows.

    Attributes:
        target: The step that the error allows; None before the first check.
        unchecked: Steps that may still be taken before the next check.
        shortening: The factor, at most 1, on all automatic steps. A run that is taken again has a
            smaller one.
        error: The greatest estimate so far of the relative error that the steps have left.
        pattern_error: The same for how uneven the compartments are.
        shadow_time: Where the shadow stands: at `time`, or one step before.
        greatest: Each compartment's greatest total so far, and then its greatest unevenness.
    """

    time: float = 0.0
    steps: int = 0
    target: float | None = None
    unchecked: int = 0
    shortening: float = 1.0
    error: float = 0.0
    pattern_error: float = 0.0
    shadow_time: float = 0.0
    greatest: list[list[float]] = field(default_factory=list)

    @classmethod
    def restored(cls, saved: Mapping[str, Any]) -> Self:
        """A checkpoint of format 1 has no shadow, which then starts from its state."""
        known = {item.name: saved[item.name] for item in fields(cls) if item.name in saved}
        return cls(**{"shadow_time": saved["time"], **known})
