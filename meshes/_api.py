"""The public functions. They import the GIS libraries only when called."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from epifield._errors import InputError
from meshes._mesh import Mesh

File = str | os.PathLike[str]
Table = Mapping[str, Any]


def build(
    model: Any = None,
    *,
    country: str | None = None,
    boundary: File | Table | None = None,
    districts: File | Table | None = None,
    file: File | None = None,
    unit: str | None = None,
    shape: str | None = None,
    bounds: Sequence[Sequence[float]] | None = None,
    crs: str | None = None,
    roads: File | Table | Sequence[Any] | None = None,
    towns: File | Table | Sequence[Table] | None = None,
    zones: File | Table | Sequence[Table] | None = None,
    barriers: File | Table | Sequence[Any] | None = None,
    population: float | Table | None = None,
    size: float | str | None = None,
    fine_size: float | None = None,
    grading: float | None = None,
    road_width: float | Mapping[str, float] | None = None,
    town_radius: float | None = None,
    refine: float | None = None,
    max_nodes: int | None = None,
    tensor: ArrayLike | Callable[[Any], ArrayLike] | None = None,
) -> Mesh:
    """Mesh a `country`, a `boundary` file or a `shape`, or add to a mesh `file` or gmsh `model`.

    `model` is `gmsh.model` once it is meshed; it is only read. docs/gmsh.md shows how.
    The keywords are the keys of a scenario's `[mesh]` table, which docs/regions.md lists; lengths
    are in km. `tensor` is the diffusion to fit the mesh to: a matrix, or a function that gives
    (n, 2, 2) for (n, 2) points.
    `mesh.report["notes"]` says what was repaired or dropped.
    """
    keys = {key: value for key, value in locals().items() if value is not None}
    keys.pop("tensor", None)
    keys.pop("model", None)

    from epifield._scenario import validate
    from meshes._build import build_mesh
    from meshes._spec import MODEL, MeshSpec

    if model is not None:
        if given := sorted(keys.keys() & {"country", "boundary", "file", "shape"}):
            raise InputError(f"mesh: give a gmsh 'model' or '{given[0]}', not both.")
        keys["file"] = MODEL
    elif hasattr(file, "getEntities") or hasattr(file, "isInitialized"):
        model, keys["file"] = file, MODEL
    if "file" in keys and tensor is not None:
        raise InputError("mesh: 'tensor' cannot change a ready mesh 'file'.")
    spec = validate(MeshSpec, keys, "mesh")
    if model is not None:
        from meshes._msh.model import read_model

        spec = spec.with_gmsh_mesh(read_model(model), Path(MODEL))
    return build_mesh(spec, tensor)


def countries() -> list[str]:
    """Return the names of the bundled countries and territories."""
    from meshes._countries import country_names

    return country_names()


def read(path: File, unit: str | None = None) -> Mesh:
    """Read a gmsh mesh. `unit`, such as "m", is that of another program's coordinates."""
    return build(file=path, unit=unit)


def write(mesh: Mesh, path: File, *, overwrite: bool = False) -> list[Path]:
    """Write NAME.msh with its report and its preview NAME.png, and return the three paths."""
    from meshes._msh import write_msh
    from meshes._preview import draw_preview

    path = Path(path)
    check_destination(path, overwrite)
    report = write_msh(mesh, path)
    draw_preview(mesh, path.with_suffix(".png"))
    return [path, report, path.with_suffix(".png")]


def check_destination(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() != ".msh":
        raise InputError(f"{path}: the name of a mesh must end in .msh.")
    for target in (path, path.with_suffix(".png")):
        if target.is_dir():
            raise InputError(f"{target}: this is a folder. Choose another name.")
        if target.exists() and not overwrite:
            raise InputError(
                f"{target} exists. Choose another name, or replace it with --overwrite "
                "(overwrite=True in Python)."
            )
