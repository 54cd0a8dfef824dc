import openpyxl
import pytest
import shapely
from pyproj import Transformer

import meshes
from epifield import InputError
from meshes._projection import to_plane

ROWS = [("Ségou", -6.25, 13.44, 205_787), ("=Gao", -0.04, 16.27, 133_110)]
CLEAN = "name,longitude,latitude,population\n" + "".join(
    ",".join(map(str, row)) + "\n" for row in ROWS
)
SQUARE = {"shape": "rectangle", "bounds": [[0, 100], [0, 100]], "size": 10}


@pytest.fixture
def build(geojson):
    land = geojson("land", [shapely.box(-8, 12, 1, 17)])
    return lambda towns: meshes.build(boundary=land, towns=towns, size=100)


def check(mesh):
    assert [town.name for town in mesh.towns] == [row[0] for row in ROWS]
    for town, (_, longitude, latitude, people) in zip(mesh.towns, ROWS, strict=True):
        assert (town.x, town.y) == pytest.approx(to_plane(mesh.crs, longitude, latitude))
        assert town.population == people


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        (CLEAN + CLEAN.splitlines()[1]).encode("utf-8-sig"),
        CLEAN.replace("longitude", "X").replace("latitude", "Y").encode(),
        "Villes\n\nNom;Lat;Lon;Habitants\nSégou;13,44;-6,25;205.787\n\n"
        "=Gao;16,27;-0,04;133 110\n".encode("cp1252"),
    ],
)
def test_a_table_as_people_save_it(content, build, tmp_path):
    (tmp_path / "towns.csv").write_bytes(content)
    check(build(tmp_path / "towns.csv"))


def test_a_workbook_with_other_columns_in_another_crs(build, tmp_path):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("Census")
    sheet.append(["locality", "Easting", "Northing", "n2020"])
    to_utm = Transformer.from_crs(4326, 32630, always_xy=True).transform
    for row, (name, longitude, latitude, people) in enumerate(ROWS, start=2):
        sheet.append([name, *to_utm(longitude, latitude), people])
        sheet.cell(row, 1).data_type = "s"
    book.save(tmp_path / "towns.xlsx")
    table = {"file": tmp_path / "towns.xlsx", "layer": "census", "population": "N2020"}
    check(build({**table, "crs": "EPSG:32630"}))
    with pytest.raises(InputError, match="states no CRS"):
        build(table)


def test_points_in_a_gis_file_or_a_list(build, geojson):
    points = [shapely.Point(row[1:3]) for row in ROWS]
    check(build(geojson("towns", points, NAME=["Ségou", "=Gao"], pop=["205 787", "133110"])))
    keys = ("name", "longitude", "latitude", "population")
    check(build([dict(zip(keys, row, strict=True)) for row in ROWS]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("longitude,latitude", "latitude,longitude"), "swapped"),
        (CLEAN.replace("latitude", "north"), "needs the columns"),
        (CLEAN.replace("133110", "-1"), "line 3.*negative"),
        (CLEAN.replace("16.27", "high"), "line 3.*not a number"),
        (CLEAN.replace("-", "5"), "no town lies in the region"),
    ],
)
def test_a_faulty_table_is_refused(text, message, build, tmp_path):
    (tmp_path / "towns.csv").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        build(tmp_path / "towns.csv")


def test_a_coastal_town_is_moved_in_and_a_foreign_one_is_named(tmp_path, noted):
    path = tmp_path / "towns.csv"
    path.write_text("name,x,y,pop\nPort,100.5,50,10\nAbroad,150,50,20\nInland,50,50,30\n")
    mesh = meshes.build(**SQUARE, towns=path)
    inland, port = mesh.towns
    assert (inland.x, inland.y) == (50, 50)
    assert 99.5 < port.x < 100
    assert noted(mesh, "moved 1 town", "Port")
    assert noted(mesh, "dropped 1 town", "20 people", "Abroad")


def test_a_listed_town_outside_is_an_error():
    towns = [{"name": "In", "x": 5, "y": 5}, {"name": "Out", "x": 500, "y": 5}]
    with pytest.raises(InputError, match="'Out' lies outside"):
        meshes.build(**SQUARE, towns=towns)


def test_suburbs_merge_and_namesakes_are_numbered(tmp_path, noted):
    path = tmp_path / "towns.csv"
    path.write_text("name,x,y,pop\nEdge,53,50,10\nCity,50,50,100000\ncity,10,10,5\n")

    def towns(**table):
        mesh = meshes.build(**SQUARE, towns={"file": path, **table}, town_radius=5)
        return {town.name: town.population for town in mesh.towns}

    assert towns() == {"City": 100_010, "city (2)": 5}
    assert towns(merge=False) == {"City": 100_000, "Edge": 10, "city (2)": 5}
    assert towns(largest=1) == {"City": 100_010}
    assert towns(where={"name": "edge"}) == {"Edge": 10}


@pytest.mark.parametrize("total", ["Total,,,30", "Total for the region,,,30", "TOTAL,70,70,30"])
def test_a_row_of_totals_is_no_town(total, tmp_path, noted):
    path = tmp_path / "towns.csv"
    path.write_text(f"name,x,y,pop\nSum,20,20,10\n{total}\nInland,50,50,20\n")
    mesh = meshes.build(**SQUARE, towns=path)
    assert [town.name for town in mesh.towns] == ["Inland", "Sum"]
    assert noted(mesh, "left out 1 row of totals")


def test_towns_in_degrees_and_minutes(build, tmp_path):
    def angle(degrees, hemispheres):
        whole, minutes = divmod(abs(degrees) * 60, 60)
        return f"{whole:.0f}°{minutes:.6f}'{hemispheres[degrees < 0]}"

    rows = [f"{name}\t{angle(x, 'EW')}\t{angle(y, 'NS')}\t{n}\n" for name, x, y, n in ROWS]
    (tmp_path / "towns.csv").write_text("name\tlon\tlat\tpop\n" + "".join(rows), encoding="utf-8")
    check(build(tmp_path / "towns.csv"))
