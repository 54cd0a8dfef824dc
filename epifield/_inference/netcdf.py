"""`draws.nc`: the draws in the layout of ArviZ, which `arviz.from_netcdf` opens."""

from pathlib import Path
from typing import Any

import numpy as np

from epifield._files import replacing
from epifield._inference.fitting import Fitted
from epifield._inference.tables import varying_draws

NAME, FORMAT_VERSION = "draws.nc", 1
FIELD_DRAWS = 100
"""A parameter with a value at every node is kept for so many draws, in the group `fields`."""


def write_draws(path: Path, fitted: Fitted, attributes: dict[str, str]) -> None:
    import xarray

    unknowns, draws = fitted.posterior.unknowns, fitted.draws
    posterior: dict[str, Any] = {}
    fields: dict[str, Any] = {}
    coordinates: dict[str, Any] = {}
    for name, unknown in unknowns.by_name.items():
        if unknown.index is not None:
            centres = np.array([unknown.central_value(z) for z in draws.z])
            title = f"{name}.centre" if unknown.effects else name
            posterior[title] = ("chain", "draw"), centres.reshape(draws.chains, -1)
        if not unknown.effects:
            continue
        is_field = unknown.over == "nodes"
        values = varying_draws(fitted, name, FIELD_DRAWS if is_field else None)
        coordinates[period := f"{name}.start"] = list(unknown.starts[: values.shape[1]])
        if is_field:
            fields[name] = ("sample", period, "node"), values.astype(np.float32)
        elif unknown.over == "zones":
            coordinates["zone"] = unknowns.extent.zones
            by_chain = values.reshape(draws.chains, -1, *values.shape[1:])
            posterior[name] = ("chain", "draw", period, "zone"), by_chain
        else:
            by_chain = values.reshape(draws.chains, -1, values.shape[1])
            posterior[name] = ("chain", "draw", period), by_chain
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
    groups = {
        "/": xarray.Dataset(attrs={"format_version": FORMAT_VERSION, **attributes}),
        "posterior": group(posterior),
        "observed_data": xarray.Dataset(observed),
        "posterior_predictive": xarray.Dataset(predicted),
    }
    with replacing(path) as draft:
        tree = xarray.DataTree.from_dict(groups | ({"fields": group(fields)} if fields else {}))
        tree.to_netcdf(draft, engine="h5netcdf")
