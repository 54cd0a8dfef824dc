"""The task that has gmsh write a mesh as binary .msh 4.1."""

import numpy as np

Entity = tuple[int, list[int], np.ndarray]
"""Its dimension, its physical groups, and its elements' node indices."""

MESHIO_TYPES = ("vertex", "line", "triangle", "tetra")


def save(
    path: str, points: np.ndarray, entities: list[Entity], names: dict[tuple[int, int], str]
) -> None:
    """Entity k gets the tag k + 1, and node k the tag k + 1. Entities rise in dimension."""
    import gmsh

    # All nodes belong to one entity, so that they keep their order. It is a part of the border,
    # for gmsh deletes a surface's nodes with it, whoever else uses them.
    holder = (entities[0][0], 1)
    members: dict[tuple[int, int], list[int]] = {}
    for tag, (dimension, groups, _) in enumerate(entities, 1):
        if (dimension, tag) != holder:
            gmsh.model.addDiscreteEntity(dimension, tag)
        for group in groups:
            members.setdefault((dimension, group), []).append(tag)
    # gmsh's addElements indexes all nodes anew for each entity, so it gets them in a file.
    _write_bare(path, points, entities, holder)
    gmsh.merge(path)
    gmsh.model.removePhysicalGroups()
    # An entity's most particular group goes first, for meshio's "gmsh:physical" keeps only that.
    for key in sorted(members, reverse=True):
        gmsh.model.addPhysicalGroup(key[0], members[key], key[1], names[key])
    gmsh.option.setNumber("Mesh.Binary", 1)
    gmsh.option.setNumber("Mesh.MshFileVersion", 4.1)
    gmsh.write(path)


def _write_bare(
    path: str, points: np.ndarray, entities: list[Entity], holder: tuple[int, int]
) -> None:
    import meshio

    tags = [np.full(len(nodes), tag) for tag, (_, _, nodes) in enumerate(entities, 1)]
    mesh = meshio.Mesh(
        points,
        [(MESHIO_TYPES[dimension], nodes.astype(np.uint64)) for dimension, _, nodes in entities],
        point_data={"gmsh:dim_tags": np.tile(holder, (len(points), 1))},
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
    )
    meshio.gmsh.write(path, mesh, fmt_version="4.1", binary=True)
