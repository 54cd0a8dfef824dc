"""The tables and keys of a spatial scenario."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Discriminator, Field, NonNegativeFloat, PositiveFloat, Tag, model_validator

from epifield._errors import InputError
from epifield._inference.keys import FitKeys, ForecastKeys, Prior, StreamKeys
from epifield._model.calendar import Calendar
from epifield._model.flows import ModelKeys
from epifield._model.groupings import MAX_GROUPINGS, GroupKeys
from epifield._model.mixing import ContactKeys
from epifield._model.values import Expression
from epifield._scenario import Section
from epifield._text import fold
from meshes._spec import MeshSpec
from spatial._scenario.drift_keys import Drift
from spatial._scenario.event_keys import Event, Seed
from spatial._scenario.studies import Compare, Control
from spatial._scenario.travel_keys import Travel
from spatial._scenario.values import Value

MAX_CONTACTS = 100
PLACE_TOTALS = ("region", "zones", "towns")


class InfectionAge(Section):
    """Follow a compartment by the time `a` since entry, in cohorts `step` apart up to `oldest`."""

    compartment: str
    step: Expression
    oldest: Expression


class Model(ModelKeys):
    on_lines: list[str] = Field(default_factory=list)
    lines: str = "roads"
    infection_age: InfectionAge | None = None


def _shape(value: Any) -> str:
    if isinstance(value, Mapping | Section):
        return "<table>"
    return "<list>" if isinstance(value, list | tuple) else "<one>"


ByClass = Annotated[
    Annotated[Expression, Tag("<one>")] | Annotated[dict[str, Expression], Tag("<table>")],
    Discriminator(_shape),
]
"""One value, or a table by class of road or barrier, in which `other` stands for the rest."""


class _Form(Section):
    """Diffusion is div(D·p·grad(u/p)) with a `density` p, and Δ(D·u) if it is `ecological`."""

    density: Expression | None = None
    ecological: bool | None = None

    def refuse_form(self, where: str) -> None:
        if self.density is not None or self.ecological:
            raise InputError(f"{where}: 'density' and 'ecological' belong one level further out.")


class DirectedDiffusion(_Form):
    """`along` one direction and `across` it.

    The direction is an angle in degrees from the x axis, or "roads": then `along` holds in the
    corridors, by class of road if it is a table, and `across` holds everywhere else too.
    Beside roads, `across` may itself be a tensor.
    """

    along: ByClass
    across: Tensor
    direction: Expression


Tensor = Annotated[
    Annotated[Expression, Tag("<one>")]
    | Annotated[list[list[Expression]], Tag("<list>")]
    | Annotated[DirectedDiffusion, Tag("<table>")],
    Discriminator(_shape),
]


class DiffusionForm(_Form):
    value: Tensor


def _diffusion_shape(value: Any) -> str:
    if isinstance(value, Mapping):
        keys = {fold(str(key)) for key in value}
        is_directed = "value" not in keys and keys & {"along", "across", "direction"}
        return "<tensor>" if is_directed else "<form>"
    return "<form>" if isinstance(value, DiffusionForm) else "<tensor>"


Diffusion = Annotated[
    Annotated[Tensor, Tag("<tensor>")] | Annotated[DiffusionForm, Tag("<form>")],
    Discriminator(_diffusion_shape),
]


class Barriers(Section):
    """The permeability of `mesh.barriers` in km per unit of time, and some compartments' own."""

    permeability: ByClass | None = None
    compartments: dict[str, ByClass] = Field(default_factory=dict)


class WeightedKernel(Section):
    reach: Tensor
    weight: Expression


class Contact(ContactKeys):
    """A name for rates to use: what is gathered `of` a formula from other places or groups.

    That is a mean within a `reach` in km, a sum of such means, a `total`, or a mean over where the
    commuters of a `travel` go. `permeability`, in km, lets a reach cross barriers.
    """

    ways: ClassVar[tuple[str, ...]] = ("reach", "kernels", "travel", *ContactKeys.ways)

    reach: Tensor | None = None
    kernels: list[WeightedKernel] | None = Field(None, min_length=1, max_length=20)
    permeability: ByClass | None = None
    travel: str | None = None

    @model_validator(mode="after")
    def _crosses_barriers(self) -> Contact:
        if self.permeability is not None and self.reach is None and self.kernels is None:
            raise ValueError("'permeability' goes with 'reach' or 'kernels'")
        return self


class BoundaryCondition(Section):
    """A fixed density, or any of three ways across, per km of boundary and unit of time.

    People come in at the rate `inflow`, leave at `permeability`·(u − `outside`), and with `outflow`
    are carried out by their drift.
    """

    value: Expression | None = None
    inflow: Expression | None = None
    permeability: Expression | None = None
    outside: Expression | None = None
    outflow: bool | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> BoundaryCondition:
        if self.outside is not None and self.permeability is None:
            raise ValueError("'outside' goes with 'permeability'")
        if (self.value is None) == ((self.inflow, self.permeability, self.outflow) == (None,) * 3):
            raise ValueError(
                "give either 'value' or 'inflow', or in place of 'value' a 'permeability' "
                "or outflow = true"
            )
        return self


class Time(Calendar):
    every: PositiveFloat | None = None
    step: PositiveFloat | None = None
    tolerance: float = Field(2e-5, ge=1e-12, le=0.1)


class Output(Section):
    figures: bool = True
    animation: bool = True
    arrival_prevalence: float = Field(0.01, gt=0, lt=1)
    large_town: NonNegativeFloat = 50_000.0
    integrals: dict[str, Expression] = Field(default_factory=dict)
    checkpoint_seconds: NonNegativeFloat = 60.0
    check_convergence: bool = False


class Front(Section):
    """Track how far the infection has spread; docs/fronts.md describes the keys."""

    compartment: str | None = None
    level: Expression | None = None
    origin: list[float] | None = Field(None, min_length=1, max_length=3)
    direction: list[float] | None = Field(None, min_length=1, max_length=3)
    wave_speed: Expression | None = None


class Analysis(Section):
    """For `analyse`: the time after which the rates repeat, if their formulas do not show it."""

    period: Expression | None = None


MOVEMENT = object()
"""Marks a key of `Scenario` as a kind of movement that has a formula, or a list, by compartment."""


class FitOnMesh(FitKeys):
    refine: float | None = Field(None, ge=0.25, le=16)


class Scenario(Section):
    """A checked description of one simulation; docs/scenarios.md lists the keys."""

    format_version: Literal[1] = 1
    title: str = Field("", max_length=300)
    model: Model
    groups: dict[str, GroupKeys] | None = Field(None, max_length=MAX_GROUPINGS)
    parameters: dict[str, Value] = Field(default_factory=dict)
    diffusion: dict[str, Diffusion] = Field(default_factory=dict)
    drift: dict[str, Drift] | None = None
    contacts: dict[str, Contact] = Field(default_factory=dict, max_length=MAX_CONTACTS)
    travel: dict[str, Travel] = Field(default_factory=dict)
    barriers: Barriers | None = None
    initial: dict[str, Value] = Field(default_factory=dict)
    seeds: list[Seed] = Field(default_factory=list)
    events: list[Event] = Field(default_factory=list)
    boundaries: dict[str, dict[str, BoundaryCondition]] = Field(default_factory=dict)
    mesh: MeshSpec
    time: Time
    output: Output = Field(default_factory=Output)
    front: Front | None = None
    analyse: Analysis | None = None
    compare: Compare | None = None
    control: Control | None = None
    data: dict[str, StreamKeys] | None = None
    priors: dict[str, Prior] | None = None
    fit: FitOnMesh | None = None
    forecast: ForecastKeys | None = None
