"""The key `districts`: a boundary, zones and population from one layer."""

from meshes._notes import Notes
from meshes._spec import MeshSpec


def with_districts(spec: MeshSpec, notes: Notes) -> MeshSpec:
    """Return the keys that `districts` stands for."""
    if spec.districts is None:
        return spec
    return spec.model_copy(update={"boundary": spec.districts, "zones": spec.districts})
