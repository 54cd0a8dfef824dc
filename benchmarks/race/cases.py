"""The problems of the race: bundled examples, with their true total I and cases at the end."""

from dataclasses import dataclass
from typing import Any

import spatial


@dataclass(frozen=True)
class Case:
    """`refine` and `steps` are the foot of the ladder.

    Without a `truth`, it is extrapolated from the refine and steps of `converged_from` and twice
    those.
    """

    name: str
    refine: float
    steps: int
    truth: tuple[float, float] | None = None
    converged_from: tuple[float, int] = (1.0, 180)

    def numbers(self) -> dict[str, Any]:
        """Return the example's values, under the names that the peers give them."""
        scenario = spatial.load(self.name)
        given = scenario.parameters
        diffusion: Any = scenario.diffusion["I"]
        return {
            "end": scenario.time.end,
            "along": given[diffusion.along],
            "across": given[diffusion.across],
            "seeds": len(scenario.seeds),
            **{name: given.get(name, 0) for name in ("contact", "transmission", "care", "angle")},
        }


# The true values were computed independently of epifield.
CASES = [
    Case("tilted", 0.25, 12, (2267.797, 2988.426)),
    Case("ring-road", 0.25, 12, (5498.48, 7280.27)),
    Case("mali", 0.25, 32),
]
