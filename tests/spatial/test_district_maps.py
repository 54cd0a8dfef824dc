"""Maps of districts: their borders, and a colour scale that no islet sets."""

import json

import numpy as np
import pytest
import shapely

import meshes
from spatial._domain.store import open_mesh, store_mesh
from spatial._figures.painter import Painter
from spatial._figures.sheet import Sheet
from spatial._figures.style import Scale

DISTRICTS = {
    "West": shapely.box(0, 0, 37, 100),
    "East": shapely.box(37, 0, 100, 100),
    "Islet": shapely.box(110, 50, 112, 52),
}


@pytest.fixture(scope="module")
def painter(tmp_path_factory):
    folder = tmp_path_factory.mktemp("districts")
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": land.__geo_interface__,
        }
        for name, land in DISTRICTS.items()
    ]
    path = folder / "districts.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    store_mesh(meshes.build(districts=path, crs="plane", size=15), folder / "mesh.h5")
    with Painter(open_mesh(folder / "mesh.h5")) as painter:
        yield painter


def test_the_border_between_districts_is_drawn(painter):
    (axes,) = Sheet(painter, 1, "", 0).maps
    (line,) = (line for line in axes.lines if line.get_label() == "zone border")
    x, y = line.get_xydata().reshape(-1, 3, 2)[:, :2].T
    assert x == pytest.approx(37)
    assert np.abs(y[1] - y[0]).sum() == pytest.approx(100)


@pytest.mark.parametrize(
    ("mainland", "islet", "high", "label"),
    [(2, 90, 2, "I; up to 90 on islets"), (2, 2.2, 2.2, "I"), (0, 90, 90, "I")],
)
def test_an_islet_sets_the_scale_only_if_that_hides_nothing(painter, mainland, islet, high, label):
    field = np.where(painter.stored.array("points")[:, 0] > 105, islet, mainland).astype(float)
    scale = Scale.spanning("I", [field]).for_mainland([field], painter.islets)
    sheet = Sheet(painter, 1, "", 0)
    sheet.add_key(scale, any_missing=False)
    assert (scale.high, sheet.figure.axes[-1].get_xlabel()) == (high, label)
