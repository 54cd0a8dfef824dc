"""Values given from Python, for a parameter or an initial compartment.

They come from `ParsedModel.with_values({"care": value, "initial.I": value})`, and may be:

- An array with a value for each node, in the order of the results' points. Every rank gives all
  of it. A cell takes the mean of its corners.
- A function `f(x)` or `f(x, t)`. As in DOLFINx, `x` has the shape (3, points), so `x[0]` is the
  first coordinate. It returns a value for each point, or one for all. Automatic steps cannot
  foresee how it changes in time, and warn.
- A scalar DOLFINx function on the domain's mesh. Its values are read when a problem is built.
- A `Varying`, which is not public: a fit's values by period and place.
"""

import bisect
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from epifield._errors import InputError
from epifield._model.varying import Varying
from spatial._domain.coefficient import Coefficient
from spatial._domain.course import Course
from spatial._domain.domain import Array, Domain
from spatial._domain.sites import Sites
from spatial._scenario.model import ParsedModel
from spatial._scenario.parameters import GivenLeaf

# isort: split
import ufl
from dolfinx import fem


def with_nodal_arrays(model: ParsedModel, domain: Domain) -> ParsedModel:
    """Check the arrays, and turn DOLFINx functions into arrays. Collective."""
    arrays = {}
    for name, value in model.given.items():
        where = model.parameters.leaves[name].where
        if isinstance(value, fem.Function):
            arrays[name] = _from_dolfinx(value, domain, where)
        elif isinstance(value, ufl.core.expr.Expr):
            raise InputError(
                f"{where}: a UFL expression or constant cannot be a value. Interpolate it into a "
                "function on simulation.space, or give a number."
            )
        elif isinstance(value, Varying):
            places = {"region": 1, "zones": len(domain.stored.zones), "nodes": domain.stored.nodes}
            if value.values.shape != (shape := (len(value.starts), places[value.over])):
                raise ValueError(f"{where}: needs values of the shape {shape}.")
        elif not callable(value):
            shape = _numbers(value, where).shape
            if shape != (domain.stored.nodes,):
                raise InputError(
                    f"{where}: needs one value for each of the {domain.stored.nodes:,} nodes, "
                    f"but the array has the shape {shape}."
                )
    return model.with_values(arrays) if arrays else model


def given_coefficient(leaf: GivenLeaf, sites: Sites, by_area: bool) -> Coefficient:
    """Return an array, a Python function or a `Varying` at some sites. See `Sites.shares`."""
    if isinstance(leaf.value, Varying):
        return _by_period(leaf.value, sites, leaf.where, by_area)
    if not callable(leaf.value):
        return Coefficient.fixed(_from_nodes(_numbers(leaf.value, leaf.where), sites, leaf.where))
    count, dimension = sites.points.shape
    x = np.zeros((3, count))
    x[:dimension] = sites.points.T

    def call(*time: float) -> Array:
        values = _numbers(leaf.value(x.copy(), *time), leaf.where)
        if values.shape not in ((), (count,)):
            raise InputError(
                f"{leaf.where}: the function gave the shape {values.shape} for x of the shape "
                f"{x.shape}. It should give one value for each point; x[0] is the first coordinate."
            )
        return np.full(count, values)

    if _takes_time(leaf.value, leaf.where):
        course = Course.of_function(leaf.where)
        return Coefficient(
            lambda time: call(float(time)), nodal=True, stepwise=False, courses=[course]
        )
    return Coefficient.fixed(call())


def _by_period(given: Varying, sites: Sites, where: str, by_area: bool) -> Coefficient:
    def compute(time: float) -> Array:
        values = given.values[max(bisect.bisect(given.starts, time) - 1, 0)]
        if given.over == "nodes":
            return _from_nodes(values, sites, where)
        if given.over == "zones":
            shares = sites.zones.T if by_area else sites.zone_shares_by_site
            if given.elsewhere == 0:
                return shares @ values
            in_zones = shares @ np.ones(len(values))
            return shares @ values + given.elsewhere * np.maximum(1 - in_zones, 0)
        return values[0]

    return Coefficient(compute, nodal=given.over != "region", breaks=given.starts[1:])


def _from_nodes(values: Array, sites: Sites, where: str) -> Array:
    if sites.node_ids is None:
        raise InputError(f"{where}: a mesh cannot be fitted to values at its own nodes.")
    return values[sites.node_ids].mean(axis=1)


def _takes_time(function: Callable[..., Any], where: str) -> bool:
    """An argument with a default is not the time, unless it is named `t`."""
    try:
        arguments = inspect.signature(function).parameters.values()
    except ValueError:
        return False  # compiled functions may not tell
    names = [
        item.name
        for item in arguments
        if item.kind in (item.POSITIONAL_ONLY, item.POSITIONAL_OR_KEYWORD)
        and (item.default is item.empty or item.name == "t")
    ]
    if len(names) not in (1, 2):
        raise InputError(f"{where}: a function should be f(x) or f(x, t).")
    if names[1:] in (["y"], ["z"]):
        raise InputError(
            f"{where}: a function's second argument is the time, not {names[1]}. "
            "Write f(x), where x[0] and x[1] are the coordinates."
        )
    return len(names) == 2


def _numbers(value: Any, where: str) -> Array:
    if np.ma.is_masked(value):
        raise InputError(f"{where}: some values are masked. Fill them in.")
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)  # rows of different lengths
    if array.dtype.kind not in "biuf":
        raise InputError(f"{where}: should be real numbers, or a function that gives them.")
    return array.astype(np.float64, copy=False)


def _from_dolfinx(function: Any, domain: Domain, where: str) -> Array:
    space = function.function_space
    if space.mesh is not domain.mesh:
        raise InputError(f"{where}: the DOLFINx function must be on this simulation's mesh.")
    if space.value_shape:
        raise InputError(f"{where}: the DOLFINx function must be scalar.")
    function.x.scatter_forward()
    # A function that jumps has no value at a node, which takes the mean of its cells' centres.
    jumps = space.ufl_element().discontinuous
    simpler: Any = fem.Function(domain.cell_space if jumps else domain.space)
    simpler.interpolate(function)
    own = domain.lumped(simpler.x.array) / domain.mass if jumps else simpler.x.array[: domain.size]
    return domain.ranks.comm.bcast(domain.gather(own))
