"""The key `districts`: a boundary, zones and population from one layer."""

from meshes._notes import Notes
from meshes._spec import MeshSpec


def with_districts(spec: MeshSpec, notes: Notes) -> MeshSpec:
    """Return the keys that `districts` stands for. `read_survey` reads their people."""
    if spec.districts is None:
        return spec
    has_outline = any(key is not None for key in (spec.country, spec.shape, spec.file))
    boundary = None if has_outline else spec.districts
    return spec.model_copy(update={"boundary": boundary, "zones": spec.districts})
