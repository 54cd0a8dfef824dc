"""Codes, encodings, lost features, odd paths and datums of vector files."""

import json
import zipfile

import numpy as np
import pyogrio
import pytest
import shapely

from epifield import InputError
from meshes._gis.features import LINES, POLYGONS
from meshes._gis.frame import Frame
from meshes._gis.places import read_places
from meshes._gis.vector import read_features
from meshes._outline.read import read_frame
from meshes._sources import Layer, TownLayer
from meshes._spec import MeshSpec

LANGUAGE_DRIVER_BYTE = 29


def boxes(count):
    return [shapely.box(k, 0, k + 1, 1) for k in range(count)]


def read(path, notes=None, dimension=POLYGONS, **keys):
    return read_features(Layer(file=path, **keys), dimension, [] if notes is None else notes)


def zipped(folder, name, inside=""):
    files = [path for path in folder.iterdir() if path.is_file()]
    with zipfile.ZipFile(folder / name, "w") as archive:
        for path in files:
            archive.write(path, inside + path.name)
    return folder / name


def shapefile(folder, names, encoding, cpg=None, driver=0, field="name"):
    path, column = folder / "zones.shp", np.array(names, dtype=object)
    keys = {"crs": "EPSG:4326", "geometry_type": "Polygon", "encoding": encoding}
    pyogrio.raw.write(path, shapely.to_wkb(boxes(len(names))), [column], [field], **keys)
    path.with_suffix(".cpg").unlink(missing_ok=True)
    if cpg:
        path.with_suffix(".cpg").write_text(cpg)
    table = bytearray(path.with_suffix(".dbf").read_bytes())
    table[LANGUAGE_DRIVER_BYTE] = driver
    path.with_suffix(".dbf").write_bytes(table)
    return path


@pytest.mark.parametrize(
    ("codes", "wanted", "kept"),
    [
        (["01001", "1001"], "01001", ["01001"]),
        (["01001", "1001"], "1001", ["1001"]),
        (["01001", "1001"], 1001, ["1001"]),
        (["01001", "01002"], 1001, ["01001"]),
        ([1001, 1002], "01001", ["1001"]),
        (["1.1", "1.10", "11"], "1.10", ["1.10"]),
        (["1E2", "100"], "100", ["100"]),
        (["MLI.1.11_1", "MLI.11.1_1"], "mli.1.11_1", ["MLI.1.11_1"]),
        (["90071992547409931", "90071992547409932"], "90071992547409931", ["90071992547409931"]),
        ([1.5, 15, -15], 15.0, ["15"]),
    ],
)
def test_codes_match_digit_for_digit(codes, wanted, kept, geojson):
    path = geojson("land", boxes(len(codes)), code=codes)
    assert read(path, where={"code": wanted}).texts("code") == kept


@pytest.mark.parametrize(("wanted", "cause"), [(1, "any of 001, 01"), ("0001", "no feature has")])
def test_a_doubtful_code_is_refused(wanted, cause, geojson):
    with pytest.raises(InputError, match=cause):
        read(geojson("land", boxes(2), code=["01", "001"]), where={"code": wanted})


@pytest.mark.parametrize("in_zip", [False, True])
@pytest.mark.parametrize(
    ("name", "encoding", "cpg", "driver"),
    [
        ("Ségou", "UTF-8", None, 0),
        ("Ségou", "UTF-8", None, 87),
        ("Ségou", "UTF-8", "1252", 0),
        ("東京", "UTF-8", None, 3),
        ("Côte d’Or", "cp1252", None, 87),
        ("Ségou", "cp1252", "UTF-8", 0),
        ("Bouaké", "cp1252", None, 0),
        ("Москва", "cp1251", "1251", 0),
        ("Москва", "cp1251", None, 201),
        ("東京", "cp932", "SHIFT_JIS", 0),
    ],
)
def test_a_shapefile_keeps_its_names(name, encoding, cpg, driver, in_zip, tmp_path):
    path = shapefile(tmp_path, [name, "Gao"], encoding, cpg, driver)
    assert read(zipped(tmp_path, "z.zip") if in_zip else path).texts("name") == [name, "Gao"]


def test_the_names_of_attributes_are_decoded_too(tmp_path):
    assert read(shapefile(tmp_path, ["Gao"], "UTF-8", field="région")).texts("région") == ["Gao"]


def test_a_letter_cut_short_by_the_field_spoils_no_other(tmp_path):
    table = shapefile(tmp_path, ["Ségou", "Bouaké"], "UTF-8").with_suffix(".dbf")
    table.write_bytes(table.read_bytes().replace(b"k\xc3\xa9", b"k\xc3 "))
    assert read(table.with_suffix(".shp")).texts("name") == ["Ségou", "Bouak"]


@pytest.mark.parametrize("driver", [0, 87])
def test_an_unknown_code_page_is_refused_only_where_its_text_is_used(driver, tmp_path):
    path = shapefile(tmp_path, ["東京"], "cp932", driver=driver)
    features = read(path)
    assert shapely.area(features.geometries) == [1]
    with pytest.raises(InputError, match=r"attribute 'name'.*'encoding'"):
        features.texts("name")
    assert read(path, encoding="shift_jis").texts("name") == ["東京"]
    with pytest.raises(InputError, match="not in the encoding 'utf-8'"):
        read(path, encoding="utf-8")


def test_geojson_and_tables_take_an_encoding(geojson, tmp_path):
    path = geojson("land", boxes(1), name=["東京"])
    path.write_bytes(path.read_text(encoding="utf-8").encode("shift_jis"))
    for file in (path, zipped(tmp_path, "z.zip")):
        with pytest.raises(InputError, match="'encoding'"):
            read(file)
        assert read(file, encoding="shift_jis", layer="land").texts("name") == ["東京"]
    (tmp_path / "t.csv").write_bytes("name,x,y\n東京,1,1\n".encode("shift_jis"))
    towns = TownLayer(file=tmp_path / "t.csv", encoding="shift_jis")
    assert read_places(towns, Frame(None, boxes(1)[0]), []).names == ["東京"]


def _second_part_in_words(feature):
    ring = feature["geometry"]["coordinates"][0]
    parts = [[ring], [[[str(x + 5), str(y)] for x, y in ring]]]
    feature["geometry"] = {"type": "MultiPolygon", "coordinates": parts}


def _with_a_line(feature):
    line = {"type": "LineString", "coordinates": [[0, 0], [1, 1]]}
    feature["geometry"] = {"type": "GeometryCollection", "geometries": [feature["geometry"], line]}


@pytest.mark.parametrize(
    ("spoil", "area", "note"),
    [
        (lambda feature: None, 2, None),
        (lambda feature: feature.update(type="feature"), 2, None),
        (lambda feature: feature.update(type="FEATURE"), 2, None),
        (lambda feature: feature.update(type="Feture"), 1, "left out 1 of 2 features"),
        (lambda feature: feature.pop("type"), 1, "left out 1 of 2 features"),
        (lambda feature: feature.update(geometry=None), 1, "1 feature without any polygon"),
        (_second_part_in_words, 2, "5 of its 15 vertices"),
        (_with_a_line, 2, "left out 1 line"),
    ],
)
def test_what_geojson_holds_is_kept_or_noted(spoil, area, note, geojson):
    path, notes = geojson("land", boxes(2), type=["feature", "é"]), []
    document = json.loads(path.read_text(encoding="utf-8"))
    spoil(document["features"][0])
    path.write_text(json.dumps(document))
    features = read(path, notes)
    assert shapely.area(features.geometries).sum() == area
    assert features.texts("type") == ["feature", "é"][-area:]
    assert any(note in text for text in notes) if note else not notes


def test_a_deleted_record_is_noted(tmp_path):
    path, notes = shapefile(tmp_path, ["Gao", "Kayes"], "UTF-8"), []
    table = path.with_suffix(".dbf")
    table.write_bytes(table.read_bytes().replace(b" Gao", b"*Gao"))
    assert read(path, notes).texts("name") == ["Kayes"]
    assert "left out 1 feature" in notes[0]


def test_a_feature_beyond_the_map_is_noted(geojson):
    frame, notes = read_frame(MeshSpec(boundary=geojson("land", boxes(1))), None, []), []
    lines = [shapely.LineString([(0, 0), (1, 1)]), shapely.LineString([(-179.5, -0.5), (179, 0)])]
    frame.place(read(geojson("roads", lines), dimension=LINES), None, notes)
    assert any("left out 1 feature" in note for note in notes)


ODD_NAMES = ["a!b", "a;b", "a?", "a#b %20&", "{a", "a}[*]", "é 東'\"", "zip:a", "a.zip!b", "a,b\tc"]


@pytest.mark.parametrize("odd", ODD_NAMES)
@pytest.mark.parametrize("ending", ["shp", "gpkg", "geojson"])
def test_any_character_may_be_in_a_path(odd, ending, gis_file, tmp_path):
    gis_file(f"land.{ending}", boxes(2), name=["Ségou", "Gao"])
    files, folder = list(tmp_path.iterdir()), tmp_path / odd
    folder.mkdir()
    for file in files:
        file.rename(folder / (odd + file.suffix))
    for path in (folder / f"{odd}.{ending}", zipped(folder, f"{odd}.zip", f"{odd}/")):
        features = read(path)
        assert features.texts("name") == ["Ségou", "Gao"]
        assert features.crs == "EPSG:4326" or features.degrees_by_convention


@pytest.mark.parametrize(
    ("crs", "corner", "words"),
    [
        ("EPSG:4326", (-8, 12), None),
        ("EPSG:32630", (500_000, 1_400_000), None),
        ("EPSG:4258", (10, 50), None),
        ("+proj=longlat +ellps=clrk80", (-8, 12), "hundreds of metres"),
        ("EPSG:4267", (-8, 12), "hundreds of metres"),
        ("EPSG:4201", (30, 15), "good to about"),
        ("EPSG:27700", (400_000, 300_000), "OSTN15"),
    ],
)
def test_a_rough_datum_shift_is_noted(crs, corner, words, geojson):
    path = geojson("land", [shapely.box(*corner, corner[0] + 1, corner[1] + 1)])
    of_boundary, of_layer = [], []
    frame = read_frame(MeshSpec(boundary={"file": path, "crs": crs}), None, of_boundary)
    frame.place(read(path), crs, of_layer)
    assert of_boundary == of_layer
    assert words in of_layer[0] if words else not of_layer
