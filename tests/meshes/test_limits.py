import re

import pytest

import meshes
from epifield import InputError


@pytest.mark.parametrize(
    "keys",
    [
        {"country": "Mali", "roads": "schematic"},
        {"country": "Togo", "refine": 2},
        {"shape": "disc", "bounds": [[0, 9], [0, 9]]},
        {"shape": "box", "bounds": [[0, 9], [0, 9], [0, 1]]},
    ],
)
def test_too_many_nodes_are_refused_with_sizes_that_fit(keys):
    with pytest.raises(InputError, match="the limit is 8,000") as refusal:
        meshes.build(**keys, size=0.001, max_nodes=8000)
    sizes = {key: float(n) for key, n in re.findall(r"(\w+) = ([\d.]*\d)", str(refusal.value))}
    assert 3000 < len(meshes.build(**keys, **sizes, max_nodes=8000).points) <= 8000


def test_absurdly_narrow_corridors_are_refused():
    with pytest.raises(InputError, match="give a 'road_width' of at least"):
        meshes.build(country="Mali", roads="schematic", road_width=1e-5)
