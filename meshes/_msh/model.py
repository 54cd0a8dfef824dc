"""The mesh of a user's live gmsh model, or of their .geo script."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from epifield._errors import InputError
from epifield._text import check_file
from meshes._gmsh.content import Block, MshError, MshFile, element_type, indexed
from meshes._gmsh.process import GmshError, in_gmsh
from meshes._msh.annex import SECTION

SCRIPT_SECONDS = 600
_MOST_SCRIPT_BYTES = 1_000_000_000
_ENTITY_NAMES = ("point", "curve", "surface", "volume")


def read_model(model: Any) -> MshFile:
    """Copy the mesh out of the current model, without changing anything in gmsh."""
    gmsh = sys.modules.get("gmsh")
    if gmsh is None or not (model is gmsh or model is gmsh.model or isinstance(model, gmsh.model)):
        raise InputError(
            f"mesh: 'model' must be gmsh.model, not a {type(model).__name__}. "
            "The name of a mesh file goes in 'file'."
        )
    if not gmsh.isInitialized():
        raise InputError("mesh: gmsh has no model: call meshes.build before gmsh.finalize().")
    try:
        return _current_mesh(gmsh)
    except MshError as error:
        raise InputError(f"The gmsh model {error}.") from None


def run_script(path: Path) -> MshFile:
    """Run a .geo file in a gmsh of its own, and mesh it unless it does so itself."""
    check_file(path, _MOST_SCRIPT_BYTES)
    try:
        return in_gmsh(_mesh_script, str(path), seconds=SCRIPT_SECONDS)
    except GmshError as error:
        hint = " If the script has an 'Exit;', remove that." if "crashed" in str(error) else ""
        raise InputError(f"{path}: {error}{hint}") from None


def _mesh_script(path: str) -> MshFile:
    import gmsh

    gmsh.merge(path)
    dimension = gmsh.model.getDimension()
    if dimension < 1:
        raise InputError(f"{path}: the script draws no curve, surface or volume.")
    if not len(gmsh.model.mesh.getElementTypes(dimension)):
        gmsh.model.mesh.generate(dimension)
    try:
        return _current_mesh(gmsh)
    except MshError as error:
        raise InputError(f"The mesh of {path} {error}.") from None


def _current_mesh(gmsh: Any) -> MshFile:
    """Take the cells that gmsh would save: those in physical groups, if any is."""
    model, dimension = gmsh.model, gmsh.model.getDimension()
    if dimension < 1 or not len(model.mesh.getElementTypes(dimension)):
        raise MshError(
            "has no mesh yet: call gmsh.model.occ.synchronize() (or geo.synchronize()), and then "
            f"gmsh.model.mesh.generate({dimension if dimension > 0 else 2})"
        )
    blocks = [block for entity in model.getEntities() for block in _blocks(model, *entity)]
    cells = [block for block in blocks if block.type.dimension == dimension]
    left_out = {block.entity for block in cells if not block.groups}
    notes = []
    if left_out and any(b.groups for b in cells) and not gmsh.option.getNumber("Mesh.SaveAll"):
        blocks = [block for block in blocks if block.groups]
        notes.append(
            f"Left out {len(left_out):,} {_ENTITY_NAMES[dimension]}(s) in no physical group, as "
            f"gmsh does when it saves. The first has the tag {min(left_out)}."
        )
    tags, coordinates, _ = model.mesh.getNodes(returnParametricCoord=False)
    names = {group: model.getPhysicalName(*group) for group in model.getPhysicalGroups()}
    sections = {}
    if SECTION in model.getAttributeNames():
        sections[SECTION] = "\n".join(model.getAttribute(SECTION)).encode()
    file = indexed(tags.astype(np.int64), coordinates.reshape(-1, 3), blocks, names, sections)
    return replace(file, notes=tuple(notes))


def _blocks(model: Any, dimension: int, tag: int) -> list[Block]:
    parent_dimension, parent = model.getParent(dimension, tag)
    if parent_dimension not in (-1, dimension) or model.getType(dimension, tag).startswith("Ghost"):
        return []
    groups = tuple(abs(int(group)) for group in model.getPhysicalGroupsForEntity(dimension, tag))
    blocks = []
    for number, tags, nodes in zip(*model.mesh.getElements(dimension, tag), strict=True):
        kind = element_type(int(number))
        corners = nodes.astype(np.int64).reshape(-1, kind.nodes)[:, : kind.corners]
        entity = tag if parent_dimension < 0 else parent
        blocks.append(Block(kind, entity, groups, tags.astype(np.int64), corners))
    return blocks
