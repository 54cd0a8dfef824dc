"""The rates at which people take a link, as formulas of its geometry and of its two ends.

The flux from node i to node j is qᵢⱼ·uᵢ − qⱼᵢ·uⱼ. No rate is negative, which keeps densities
positive. With α the rate by diffusion alone and f the drift through the link,

    q = f/2 + (α⁴ + (f/2)⁴)^¼.

That is the central flux, of second order, plus the diffusion α·(f/α)⁴/64, and it tends smoothly to
the upwind flux as the Péclet number f/α grows. Exponential fitting has the same limits, but adds
α·(f/α)²/12, and costs an exponential for each link.
"""

from collections.abc import Collection
from dataclasses import dataclass

from epifield._formula import Formula
from spatial._scenario.derivatives import TINY
from spatial._scenario.transport import DENSITY, FACTOR, SENSITIVITY, SPEED, UP, VELOCITY

# What `Links` knows of each link.
DIFFUSIVE, CROSSING, PLAIN, DOWNSTREAM = "diffusive", "crossing", "plain", "downstream"
FACES = ("face_x", "face_y", "face_z")
PER_KM = "per_km"
"""At the nodes, turns the state of a compartment on lines into its density per km."""
# The quantities of feedback.py: two parts of κ, and u*.
HIDDEN_IN_DIFFUSION, HIDDEN_IN_DRIFT, ITSELF = "hidden_in_diffusion", "hidden_in_drift", "itself"

OWN, FAR = "own ", "far "


@dataclass(frozen=True)
class Law:
    """A name is that of an array of `Links`, or of a nodal quantity after `OWN` or `FAR`.

    Attributes:
        leaving, arriving: qᵢⱼ and qⱼᵢ.
        diffusing: α, by the density that users see.
        added: The rate each way that keeping the drift positive adds to it.
        hidden: The rate by the diffusion κ of feedback.py.
    """

    leaving: Formula
    arriving: Formula
    diffusing: Formula
    added: Formula
    hidden: Formula

    @classmethod
    def of(cls, quantities: Collection[str], ecological: bool, has_barriers: bool) -> "Law":
        """`quantities` are the names of those at the nodes."""
        outwards, inwards = (
            _diffusion(start, end, quantities, ecological, has_barriers)
            for start, end in ((OWN, FAR), (FAR, OWN))
        )
        half = _drift(quantities) * 0.5
        own_scale, far_scale = (
            Formula.variable(end + PER_KM) if PER_KM in quantities else 1.0 for end in (OWN, FAR)
        )
        leaving, arriving = _at_least(outwards, half) + half, _at_least(inwards, half) - half
        hidden = _hidden(quantities)
        if ITSELF in quantities:
            per_person = hidden / (_mean(ITSELF) + TINY)
            leaving += per_person * Formula.variable(FAR + ITSELF)
            arriving += per_person * Formula.variable(OWN + ITSELF)
        return cls(
            leaving=leaving * own_scale,
            arriving=arriving * far_scale,
            hidden=hidden * own_scale,
            diffusing=outwards,
            added=_at_least(outwards, half) - outwards,
        )


def _diffusion(
    start: str, end: str, quantities: Collection[str], ecological: bool, has_barriers: bool
) -> Formula:
    """The mean of a is arithmetic, so that a degenerate front can enter empty ground."""
    weight = Formula.variable(DIFFUSIVE)
    crossing = Formula.variable(CROSSING) if has_barriers else Formula.number(0)
    if ecological:
        return weight * Formula.variable(start + FACTOR) + crossing * _over_mean(start, FACTOR)
    rate = weight * _mean(FACTOR) + crossing
    # The flux is then the harmonic mean of p times the difference of u/p, and p may be 0.
    return rate * _over_mean(end, DENSITY) if DENSITY in quantities else rate


def _drift(quantities: Collection[str]) -> Formula:
    parts = [
        Formula.variable(face) * _mean(axis)
        for face, axis in zip(FACES, VELOCITY, strict=True)
        if axis in quantities
    ]
    if UP in quantities:
        rise = Formula.variable(FAR + UP) - Formula.variable(OWN + UP)
        parts.append(Formula.variable(PLAIN) * _mean(SENSITIVITY) * rise)
    if SPEED in quantities:
        parts.append(Formula.variable(DOWNSTREAM) * _mean(SPEED))
    return Formula.total(parts)


def _hidden(quantities: Collection[str]) -> Formula:
    weights = {
        HIDDEN_IN_DIFFUSION: Formula.variable(DIFFUSIVE),
        HIDDEN_IN_DRIFT: Formula.call("max", Formula.variable(PLAIN), 0),
    }
    return Formula.total([weights[name] * _mean(name) for name in weights if name in quantities])


def _at_least(diffusion: Formula, half_drift: Formula) -> Formula:
    if half_drift.equals(0):
        return diffusion
    powers = Formula.call("^", diffusion, 4) + Formula.call("^", half_drift, 4)
    # The root is never below this, but for rounding and underflow.
    greater = Formula.call("max", diffusion, Formula.call("abs", half_drift))
    return Formula.call("max", greater, Formula.call("sqrt", Formula.call("sqrt", powers)))


def _mean(name: str) -> Formula:
    return (Formula.variable(OWN + name) + Formula.variable(FAR + name)) * 0.5


def _over_mean(end: str, name: str) -> Formula:
    """This is 1 if both ends have nothing."""
    return (Formula.variable(end + name) + TINY) / (_mean(name) + TINY)
