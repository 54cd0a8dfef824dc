import numpy as np
import pytest
import shapely

import meshes
from epifield import InputError

SQUARE = {"shape": "rectangle", "bounds": [[0, 100], [0, 100]], "size": 2}


def areas(mesh, integral):
    by_zone = np.bincount(mesh.cell_zone + 1, integral(mesh, 1.0))
    return dict(zip([None, *mesh.zones], by_zone, strict=True))


def test_zones_overlap_repeat_and_leave_land_out(geojson, integral, noted):
    boxes = {
        (0, 0, 50, 100): "West",
        (10, 10, 30, 30): "Park",
        (80, 0, 100, 20): "west",
        (200, 0, 210, 10): "Abroad",
    }
    path = geojson("zones", [shapely.box(*box) for box in boxes], district=list(boxes.values()))
    mesh = meshes.build(**SQUARE, zones=path)
    assert areas(mesh, integral) == pytest.approx({None: 4600, "West": 5000, "Park": 400}, rel=0.01)
    assert noted(mesh, "left out 1 zone", "Abroad")
    assert noted(mesh, "lie in no zone")


def test_listed_zones_on_a_disc(integral):
    north = {"name": "North", "points": [[-9, 50], [109, 50], [109, 109], [-9, 109]]}
    mesh = meshes.build(**SQUARE | {"shape": "disc"}, zones=[north])
    half = np.pi * 50**2 / 2
    assert areas(mesh, integral) == pytest.approx({None: half, "North": half}, rel=0.02)


def test_a_zone_on_the_far_side_of_the_globe_covers_nothing(geojson):
    here, opposite = shapely.box(10, 10, 11, 11), shapely.box(-175, -15, -165, -5)
    zones = geojson("zones", [shapely.box(10, 10, 10.5, 11), opposite], name=["West", "Opposite"])
    assert meshes.build(boundary=geojson("land", [here]), zones=zones, size=9).zones == ["West"]


def test_zones_elsewhere_are_refused():
    with pytest.raises(InputError, match="none lies in the region"):
        meshes.build(**SQUARE, zones=[{"name": "A", "points": [[200, 0], [300, 0], [200, 9]]}])
