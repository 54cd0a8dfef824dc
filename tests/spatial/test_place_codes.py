import json
from types import SimpleNamespace

from meshes._mesh import Town
from meshes._spec import MeshSpec
from spatial._domain.place_codes import other_names


def districts(file, rows):
    def square(x):
        ring = [[x, 0], [x + 1, 0], [x + 1, 1], [x, 1], [x, 0]]
        return {"type": "Polygon", "coordinates": [ring]}

    features = [
        {"type": "Feature", "properties": row, "geometry": square(x)} for x, row in enumerate(rows)
    ]
    file.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return file


def test_zones_get_the_attributes_that_tell_them_apart(tmp_path):
    rows = [
        {"name": name, "code": 11 + k, "abbr": name[:2], "region": "R", "population": 100 + k}
        | {"OBJECTID": k}
        for k, name in enumerate(["Como", "Lodi", "Pavia"])
    ]
    spec = MeshSpec(districts=districts(tmp_path / "districts.geojson", rows))
    found = other_names(spec, SimpleNamespace(zones=["Pavia", "Como"]), "zone")
    assert list(found.items()) == [("Pavia", ["13", "Pa"]), ("Como", ["11", "Co"])]


def test_namesakes_are_told_apart_by_their_codes(tmp_path):
    rows = [{"name": "Central", "ADM2_PCODE": code} for code in ("ML01", "ML02")]
    spec = MeshSpec(districts=districts(tmp_path / "districts.geojson", rows))
    zones = ["Central (ML01)", "Central (ML02)"]
    found = other_names(spec, SimpleNamespace(zones=zones), "zone")
    assert found == {zones[0]: ["ML01"], zones[1]: ["ML02"]}


def test_a_part_does_not_name_the_whole(tmp_path):
    rows = [{"name": name, "province": "North"} for name in ("Ash", "Elm")]
    layer = {"file": districts(tmp_path / "districts.geojson", rows), "name": "province"}
    stored = SimpleNamespace(zones=["North"])
    assert other_names(MeshSpec(districts=layer), stored, "zone") == {"North": []}


def test_towns_from_a_table_and_places_without_a_layer(tmp_path):
    (tmp_path / "towns.csv").write_text("name,x,y,town_id\nAsh,1,2,007\nElm,3,4,008\n")
    stored = SimpleNamespace(towns=[Town("Elm", 3, 4, 10, 1)], zones=["West"])
    spec = MeshSpec(shape="rectangle", bounds=[[0, 9], [0, 9]], towns=tmp_path / "towns.csv")
    assert other_names(spec, stored, "town") == {"Elm": ["008"]}
    assert other_names(spec, stored, "zone") == {"West": []}
