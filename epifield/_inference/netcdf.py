"""`draws.nc`: the draws in the layout of ArviZ, which `arviz.from_netcdf` opens."""

from __future__ import annotations

import datetime
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._files import replacing
from epifield._inference.fitting import Fitted, evenly
from epifield._inference.tables import varying_draws
from epifield._inference.unknowns import Values
from epifield._model.varying import Over, Varying
from epifield._scenario import check_version

NAME, FORMAT_VERSION = "draws.nc", 1
FIELD_DRAWS = 100
"""A parameter with a value at every node is kept for so many draws, in the group `fields`."""


@dataclass(frozen=True)
class StoredDraws:
    """Attributes:
    centres: At the mode, of every unknown; of one that varies, what it varies round.
    start, seen: The date of time 0, if it has one, and the time up to which there were data.
    points: The coordinates of the nodes, if some parameter has a value at each.
    """

    mode: Values
    centres: dict[str, float]
    draws: list[Values]
    start: datetime.date | None
    time_unit: str
    seen: float
    zones: list[str]
    points: NDArray[np.float64] | None


def write_draws(path: Path, fitted: Fitted, attributes: dict[str, str]) -> None:
    """`attributes` holds `start` and `time_unit`."""
    import xarray

    unknowns, draws = fitted.posterior.unknowns, fitted.draws
    posterior: dict[str, Any] = {}
    fields: dict[str, Any] = {}
    mode: dict[str, Any] = {}
    coordinates: dict[str, Any] = {}
    for name, unknown in unknowns.by_name.items():
        title = f"{name}.centre" if unknown.effects else name
        mode[title] = (), unknown.central_value(fitted.mode.z)
        if unknown.index is not None:
            centres = np.array([unknown.central_value(z) for z in draws.z])
            posterior[title] = ("chain", "draw"), centres.reshape(draws.chains, -1)
        if not isinstance(best := unknowns.value(name, fitted.mode.z), Varying):
            continue
        is_field = unknown.over == "nodes"
        values = varying_draws(fitted, name, FIELD_DRAWS if is_field else None)
        coordinates[period := f"{name}.start"] = list(unknown.starts[: values.shape[1]])
        if is_field:
            fields[name] = ("sample", period, "node"), values.astype(np.float32)
            mode[name] = (period, "node"), best.values
            fields["node.points"] = ("node", "axis"), unknowns.extent.points
        elif unknown.over == "zones":
            coordinates["zone"] = unknowns.extent.zones
            by_chain = values.reshape(draws.chains, -1, *values.shape[1:])
            posterior[name] = ("chain", "draw", period, "zone"), by_chain
            mode[name] = (period, "zone"), best.values
        else:
            by_chain = values.reshape(draws.chains, -1, values.shape[1])
            posterior[name] = ("chain", "draw", period), by_chain
            mode[name] = (period,), best.values[:, 0]
    length = len(draws.z) // draws.chains
    coordinates |= {"chain": range(draws.chains), "draw": range(length)}
    coordinates["sample"] = fitted.spread_out_rows(FIELD_DRAWS)

    def group(variables: dict[str, Any]) -> Any:
        used = {dimension for dimensions, _ in variables.values() for dimension in dimensions}
        return xarray.Dataset(variables, {k: v for k, v in coordinates.items() if k in used})

    observed, predicted = {}, {}
    for stream, own in fitted.posterior.by_stream(fitted.replicates):
        observed[stream.name] = (datum := f"{stream.name}.datum",), stream.data.value
        if stream.kind == "arrival":
            observed[stream.name] = (datum,), stream.data.middle
        predicted[stream.name] = ("chain", "draw", datum), own[None]
    extent = {"seen": unknowns.extent.seen, "zones": json.dumps(unknowns.extent.zones)}
    groups = {
        "/": xarray.Dataset(attrs={"format_version": FORMAT_VERSION, **attributes, **extent}),
        "mode": group(mode),
        "posterior": group(posterior),
        "observed_data": xarray.Dataset(observed),
        "posterior_predictive": xarray.Dataset(predicted),
    }
    with replacing(path) as draft:
        tree = xarray.DataTree.from_dict(groups | ({"fields": group(fields)} if fields else {}))
        tree.to_netcdf(draft, engine="h5netcdf")


def read_draws(path: Path, count: int) -> StoredDraws:
    """Return the mode, and at most so many draws, evenly chosen among those that are whole."""
    import xarray

    try:
        with xarray.open_datatree(path, engine="h5netcdf") as tree:
            version = np.asarray(tree.attrs["format_version"]).tolist()
            check_version(version, FORMAT_VERSION, str(path))
            return _stored(tree, count)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, IndexError, TypeError):
        raise InputError(f"{path}: is damaged, or was not written by fit.") from None


def _stored(tree: Any, count: int) -> StoredDraws:
    posterior, best, about = tree["posterior"], tree["mode"], tree.attrs
    fields = tree.children.get("fields")
    if fields is None:
        rows = picked = evenly(np.arange(posterior.sizes["chain"] * posterior.sizes["draw"]), count)
    else:
        picked = evenly(np.arange(fields.sizes["sample"]), count)
        rows = fields["sample"].values[picked]

    def drawn(name: str) -> Any:
        if "node" in best[name].dims:
            return fields[name].values[picked].astype(float)
        return np.concatenate(posterior[name].values)[rows]

    def value(name: str, numbers: Any) -> float | Varying:
        if not (dimensions := best[name].dims):
            return float(numbers)
        starts = tuple(best[dimensions[0]].values.tolist())
        over: Over = "nodes" if "node" in dimensions else "region"
        over = "zones" if "zone" in dimensions else over
        return Varying(starts, numbers.reshape(len(starts), -1), over)

    columns = {name: drawn(name) for name in best.data_vars if not name.endswith(".centre")}
    return StoredDraws(
        {name: value(name, best[name].values) for name in columns},
        {name: float(best[f"{name}.centre" if best[name].dims else name]) for name in columns},
        [{name: value(name, own[k]) for name, own in columns.items()} for k in range(len(rows))],
        datetime.date.fromisoformat(about["start"]) if about["start"] else None,
        about["time_unit"],
        float(about["seen"]),
        json.loads(about["zones"]),
        None if fields is None else fields["node.points"].values,
    )
