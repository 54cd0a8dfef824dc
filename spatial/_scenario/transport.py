"""All that moves a compartment beyond plain diffusion: its form, the state, drift and exits."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from epifield._errors import InputError
from epifield._formula import Formula
from spatial._scenario.drift_keys import Drift, Outlet
from spatial._scenario.factors import take_out
from spatial._scenario.mobility import Mobility
from spatial._scenario.schema import BoundaryCondition, DiffusionForm, DirectedDiffusion
from spatial._scenario.system import System

FACTOR, DENSITY, UP, SENSITIVITY, SPEED = "factor", "density", "up", "sensitivity", "speed"
VELOCITY = ("velocity_x", "velocity_y", "velocity_z")


class Quantity(NamedTuple):
    """A formula that is evaluated at the nodes, and may hold compartments."""

    formula: Formula
    where: str
    nonnegative: bool = False


class Exit(NamedTuple):
    """A part of the border that people leave by: at a `permeability`, or with the drift."""

    tag: str
    permeability: Quantity | None
    outflow: bool
    where: str


@dataclass(frozen=True)
class Transport:
    """∂u/∂t = div(a·D·p·grad(u/p) − u·b), where D is the compartment's `Mobility`.

    Attributes:
        quantities: Those that it has of: the `FACTOR` a, the `DENSITY` p, and the parts of the
            drift b = `VELOCITY` + `SENSITIVITY`·grad(`UP`) + `SPEED` towards the `outlet`.
        ecological: Whether diffusion is Δ(a·u) instead.
    """

    quantities: Mapping[str, Quantity]
    ecological: bool = False
    outlet: Outlet | None = None
    exits: tuple[Exit, ...] = ()

    @property
    def velocity(self) -> list[Quantity]:
        return [self.quantities[name] for name in VELOCITY if name in self.quantities]

    @property
    def drifts(self) -> bool:
        return bool(self.quantities.keys() - {FACTOR, DENSITY})

    def formulas(self) -> list[tuple[str, Formula]]:
        """Return each of its formulas, with its key."""
        permeabilities = [way.permeability for way in self.exits if way.permeability]
        return [(item.where, item.formula) for item in (*self.quantities.values(), *permeabilities)]

    def check_dimension(self, dimension: int) -> None:
        if self.velocity and len(self.velocity) != dimension:
            wanted = "one number or formula"
            if dimension > 1:
                wanted = f"[{', '.join(f'along {axis}' for axis in 'xyz'[:dimension])}]"
            raise InputError(f"{self.velocity[0].where}: on this mesh it is {wanted}.")


def parse_movement(
    system: System,
    name: str,
    diffusion: Any,
    drift: Drift | None,
    boundaries: Mapping[str, BoundaryCondition],
) -> tuple[Mobility, Transport | None]:
    """Return how a compartment moves. With plain diffusion it has no `Transport`.

    Args:
        diffusion, drift, boundaries: Its own entries in those tables, the last by tag.
    """
    where, on_line = f"diffusion.{name}", name in system.on_lines
    is_table = isinstance(diffusion, DiffusionForm | DirectedDiffusion)
    density = diffusion.density if is_table else None
    ecological = is_table and bool(diffusion.ecological)
    given = diffusion.value if isinstance(diffusion, DiffusionForm) else diffusion
    if isinstance(diffusion, DiffusionForm) and isinstance(given, DirectedDiffusion):
        given.refuse_form(f"{where}.value")
    mobility = Mobility.of(
        0.0 if given is None else given, on_line, system.parameters, where, _state_names(system)
    )
    if ecological and (density is not None or mobility.kind not in ("scalar", "line")):
        raise InputError(
            f"{where}.ecological: needs one number or formula for the diffusion, and no density."
        )
    quantities = {} if drift is None else dict(_drift(system, name, drift))
    if density is not None:
        quantities[DENSITY] = _quantity(system, density, f"{where}.density", nonnegative=True)
    exits = tuple(_exits(system, name, boundaries, drift))
    if not (quantities or exits or ecological or _holds_state(system, *mobility.diffusivities)):
        return mobility, None
    mobility, factor = _without_factor(system, mobility, whole=ecological or on_line)
    quantities[FACTOR] = Quantity(_in_compartments(system, factor), where, nonnegative=True)
    return mobility, Transport(quantities, ecological, drift.towards if drift else None, exits)


def plain_transport(system: System, name: str, mobility: Mobility) -> tuple[Mobility, Transport]:
    """Return a plain diffusion as `parse_movement` would, if it made a `Transport` of it."""
    mobility, factor = _without_factor(system, mobility, whole=name in system.on_lines)
    return mobility, Transport({FACTOR: Quantity(factor, mobility.where, nonnegative=True)})


def _without_factor(system: System, mobility: Mobility, whole: bool) -> tuple[Mobility, Formula]:
    """Leave to the cells what varies from place to place, so that zones and roads stay sharp.

    The rest is a factor at the nodes, which can change with no new assembly.
    """
    if whole:
        return replace(mobility, entries=(Formula.number(1),)), mobility.entries[0]
    uniform = {"t", *system.parameters.numbers, *system.parameters.given_by_period}

    def is_nodal(factor: Formula) -> bool:
        return _holds_state(system, factor) or bool(factor.names and factor.names <= uniform)

    factor, rests = take_out(mobility.diffusivities, is_nodal)
    if _holds_state(system, *rests):
        raise InputError(
            f"{mobility.where}: compartments may scale a tensor, but not change its shape. Give "
            'all its entries the same factor, as in along = "400 * N", across = "4 * N".'
        )
    count = len(mobility.entries)
    return replace(mobility, entries=tuple(rests[:count]), along_roads=tuple(rests[count:])), factor


def _drift(system: System, name: str, drift: Drift) -> Iterator[tuple[str, Quantity]]:
    where = f"drift.{name}"
    if drift.velocity is not None:
        parts = drift.velocity if isinstance(drift.velocity, list) else [drift.velocity]
        for axis, part in zip(VELOCITY, parts, strict=False):
            yield axis, _quantity(system, part, f"{where}.velocity")
    if drift.up is not None:
        sensitivity = 1.0 if drift.sensitivity is None else drift.sensitivity
        yield UP, _quantity(system, drift.up, f"{where}.up")
        yield SENSITIVITY, _quantity(system, sensitivity, f"{where}.sensitivity")
    if drift.speed is not None:
        if name not in system.on_lines:
            raise InputError(
                f"{where}.speed: is along lines, and {name} does not live on them. "
                "List it in model.on_lines, or give it a velocity."
            )
        yield SPEED, _quantity(system, drift.speed, f"{where}.speed")


def _exits(
    system: System, name: str, boundaries: Mapping[str, BoundaryCondition], drift: Drift | None
) -> Iterator[Exit]:
    for tag, condition in boundaries.items():
        where, permeability = f"boundaries.{tag}.{name}", None
        if condition.outflow and (drift is None or (drift.velocity, drift.speed) == (None, None)):
            raise InputError(
                f"{where}.outflow: {name} has no velocity or speed in [drift] to carry it out. "
                "To let it leave of its own accord, give a permeability."
            )
        if condition.permeability is not None:
            permeability = _quantity(system, condition.permeability, f"{where}.permeability", True)
        if condition.outflow or permeability:
            yield Exit(tag, permeability, bool(condition.outflow), where)


def _quantity(
    system: System, given: float | str, where: str, nonnegative: bool = False
) -> Quantity:
    formula = system.parameters.formula(given, where, _state_names(system))
    if nonnegative:
        system.parameters.refuse_negative(formula, where)
    return Quantity(_in_compartments(system, formula), where, nonnegative)


def _state_names(system: System) -> list[str]:
    return [*system.compartments, *system.totals]


def _holds_state(system: System, *formulas: Formula) -> bool:
    return any(not formula.names.isdisjoint(_state_names(system)) for formula in formulas)


def _in_compartments(system: System, formula: Formula) -> Formula:
    """Write out `N` and the totals of other populations."""
    sums = {
        total: Formula.total([Formula.variable(name) for name in system.summed_in(total)])
        for total in formula.names & system.totals.keys()
    }
    return formula.substitute(sums)
