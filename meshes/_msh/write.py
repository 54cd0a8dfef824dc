"""Writing a mesh through gmsh, or meshio where gmsh is missing, with its report beside it."""

import json
import os
import tempfile
from dataclasses import asdict
from pathlib import Path

import numpy as np

from epifield._errors import InputError
from epifield._files import replacing, write_atomically
from meshes._gmsh.process import GmshError, GmshMissing, in_gmsh
from meshes._gmsh.save import MESHIO_TYPES, save
from meshes._mesh import Mesh
from meshes._msh import annex
from meshes._msh.groups import Layout, layout_of

_REPORT_VERSION = 1
_SECONDS = 600


def write_msh(mesh: Mesh, path: str | os.PathLike[str]) -> Path:
    """Write a file that holds the whole mesh, and return the path of the report beside it.

    The report is region.json, or NAME.region.json where another mesh or program has that name.
    Nothing reads it back. A file is replaced only once its successor is complete.
    """
    path = Path(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        report_path = _report_path(path)
        report = annex.to_json(_report(mesh, path), indent=2) + "\n"
        with replacing(path) as draft:
            _write_cells(mesh, draft)
            section = annex.encode(mesh, draft.read_bytes())
            with draft.open("ab") as file:
                file.write(section)
        write_atomically(report_path, report.encode(errors="backslashreplace"))
    except OSError as error:
        raise InputError(f"Cannot write the mesh {path}: {error.strerror or error}.") from None
    except GmshError as error:
        raise InputError(f"Cannot write the mesh {path}: {error}") from None
    return report_path


def _report(mesh: Mesh, path: Path) -> dict[str, object]:
    own = {"format_version": _REPORT_VERSION, "mesh": path.name}
    return {
        **own,
        **mesh.report,
        **own,
        "nodes": len(mesh.points),
        "cells": len(mesh.cells),
        "crs": mesh.crs,
        "zones": mesh.zones,
        "road_classes": mesh.road_classes,
        "towns": [asdict(town) for town in mesh.towns],
    }


def _report_path(path: Path) -> Path:
    usual, own = path.with_name("region.json"), path.with_name(f"{path.stem}.region.json")
    if own.exists():
        return own
    try:
        described = path.with_name(json.loads(usual.read_bytes())["mesh"])
    except FileNotFoundError:
        return usual
    except (OSError, ValueError, KeyError, TypeError):
        return own
    return usual if described == path or not described.exists() else own


def _write_cells(mesh: Mesh, path: Path) -> None:
    layout = layout_of(mesh)
    points = np.pad(np.asarray(mesh.points, float), [(0, 0), (0, 3 - mesh.points.shape[1])])
    entities = [(entity.dimension, entity.groups, entity.nodes) for entity in layout.entities]
    # gmsh takes the format from the ending, in lower case, and cannot open every folder's name.
    with tempfile.TemporaryDirectory() as folder:
        saved = Path(folder) / "mesh.msh"
        try:
            in_gmsh(save, str(saved), points, entities, layout.file_names, seconds=_SECONDS)
        except GmshMissing:
            _save_with_meshio(saved, points, layout)
        # gmsh does not notice a full disk.
        if not (content := saved.read_bytes()).endswith((b"$EndElements\n", b"$EndElements\r\n")):
            raise GmshError(f"it was cut short. Is the disk of {Path(folder).parent} full?")
        path.write_bytes(content)


def _save_with_meshio(path: Path, points: np.ndarray, layout: Layout) -> None:
    """meshio can give an element only one group, so each gets its most particular.

    Its version 4.1 would also reorder the nodes, and needs some in every entity.
    """
    import meshio

    entities = layout.entities
    mesh = meshio.Mesh(
        points,
        [(MESHIO_TYPES[entity.dimension], entity.nodes) for entity in entities],
        cell_data={
            "gmsh:physical": [np.full(len(e.nodes), e.groups[0]) for e in entities],
            "gmsh:geometrical": [np.full(len(e.nodes), tag) for tag, e in enumerate(entities, 1)],
        },
        field_data={name: [tag, dimension] for (dimension, tag), name in layout.file_names.items()},
    )
    meshio.gmsh.write(path, mesh, fmt_version="2.2", binary=True)
