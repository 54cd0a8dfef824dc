import json
import sys

import numpy as np
import pytest
from PIL import Image

import meshes
from spatial._domain.store import open_mesh, store_mesh
from spatial._figures import gallery
from spatial._figures.maps import draw_maps
from spatial._figures.painter import Painter
from spatial._figures.renderer import LOWEST, MISSING, OUTSIDE
from spatial._figures.sheet import Sheet
from spatial._figures.style import HEAT, Scale

ODD_NAMES = ["$\\frac{", "_x & <y>", '=1+"a"', "東京 {0}", "long " * 30]
FIGURES = {"output.figures": True}


def stored_mesh(folder, **keys):
    store_mesh(meshes.build(**keys), folder / "mesh.h5")
    return open_mesh(folder / "mesh.h5")


def pictures(folder):
    return {path.name for path in folder.iterdir() if path.suffix in (".png", ".gif")}


def pixel_centres(painter):
    left, right, bottom, top = painter.extent
    across, down = ((np.arange(count) + 0.5) / count for count in painter.size)
    return np.meshgrid(left + across * (right - left), top - down * (top - bottom))


def fractions(image):
    return (image.astype(float) - LOWEST) / (255 - LOWEST)


@pytest.fixture(scope="module")
def disc(tmp_path_factory):
    places = np.random.default_rng(1).uniform(-25, 25, (300, 2)) + np.array([1040, 40])
    names = [*ODD_NAMES, *(f"Town {k}" for k in range(295))]
    towns = [
        {"name": name, "x": x, "y": y, "population": 1e5 - k, "radius": 3}
        for k, (name, (x, y)) in enumerate(zip(names, places.tolist(), strict=True))
    ]
    keys = {"shape": "disc", "bounds": [[1000, 1080], [0, 80]], "size": 3, "towns": towns}
    with Painter(stored_mesh(tmp_path_factory.mktemp("disc"), **keys)) as painter:
        yield painter


def test_each_pixel_shows_the_value_at_its_place(disc):
    x, y = pixel_centres(disc)
    radius = np.hypot(x - 1040, y - 40)
    for weights in ([1 / 240, 2 / 240], [1 / 80, 0]):
        (image,) = disc.images([(disc.stored.array("points") - [1000, 0]) @ weights])
        exact = (x - 1000) * weights[0] + y * weights[1]
        assert np.abs(fractions(image) - exact)[radius < 39].max() < 0.005
        assert (image[radius > 40.2] == OUTSIDE).all()


@pytest.mark.parametrize(("value", "level"), [(np.nan, MISSING), (0.0, LOWEST), (7.0, 255)])
def test_constant_and_missing_fields(disc, value, level):
    field = np.full(disc.stored.nodes, value)
    (image,) = disc.images([Scale.spanning("", [field]).fractions(field)])
    assert set(np.unique(image)) == {OUTSIDE, level}


def test_a_map_has_the_colour_of_its_value(disc, tmp_path):
    field, path = np.full(disc.stored.nodes, 3.0), tmp_path / "map.png"
    scale = Scale(ODD_NAMES[0], 0, 4, HEAT)
    assert draw_maps(path, disc, [(ODD_NAMES[0], field)], scale, ODD_NAMES[0]) == []
    pixels = np.asarray(Image.open(path), dtype=float)
    assert (np.abs(pixels - HEAT(0.75, bytes=True)).max(axis=-1) < 4).mean() > 0.3


def test_names_do_not_cover_each_other(disc):
    boxes = [text.get_window_extent() for text in Sheet(disc, 1, "", 0).maps[0].texts]
    assert 8 <= len(boxes) <= 16
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)


def test_a_solid_is_shown_in_section(tmp_path):
    stored = stored_mesh(tmp_path, shape="box", bounds=[[0, 8], [0, 4], [10, 14]], size=1)
    with Painter(stored) as painter:
        painter.section = 13.0
        x, y = pixel_centres(painter)
        inside = (abs(x - 4) < 3.9) & (abs(y - 2) < 1.9)
        points = stored.array("points")
        for field, exact in [(points[:, 0] / 8, x / 8), ((points[:, 2] - 10) / 4, 0.75)]:
            (image,) = painter.images([field])
            assert np.abs(fractions(image) - exact)[inside].max() < 0.005


def test_a_run_with_towns_and_roads(simulate, small):
    small["title"] = ODD_NAMES[0]
    small["time"]["unit"] = "$^$"
    small["mesh"]["roads"] = [[[2, 6], [28, 6]]]
    small["mesh"]["road_width"] = 2
    small["mesh"]["towns"] = [
        {"name": name, "x": 3 + 6 * k, "y": 6, "population": 10, "radius": 1.5}
        for k, name in enumerate(ODD_NAMES)
    ]
    folder = simulate(small, FIGURES).folder
    expected = {"totals.png", "towns.png", "maps.png", "arrival.png", "animation.gif"}
    assert pictures(folder) == expected
    with Image.open(folder / "animation.gif") as film:
        coloured = []
        for frame in range(film.n_frames):
            film.seek(frame)
            coloured.append((np.asarray(film.convert("HSV"))[..., 1] > 90).sum())
    assert len(coloured) == 5
    assert coloured[2] < coloured[3] < coloured[4]
    assert coloured[-1] > 3 * coloured[0]


def test_a_line_with_many_frames_gets_a_short_animation(simulate, small, monkeypatch):
    monkeypatch.setattr(gallery, "_MOST_FRAMES", 9)
    small["mesh"] = {"shape": "interval", "bounds": [0, 30], "size": 0.5}
    small["initial"]["I"] = "0.01 * exp(-x^2)"
    small["time"]["every"] = 0.04
    folder = simulate(small, FIGURES).folder
    assert pictures(folder) == {"totals.png", "maps.png", "arrival.png", "animation.gif"}
    with Image.open(folder / "animation.gif") as film:
        assert film.n_frames == 9


@pytest.mark.slow
def test_a_model_on_lines_with_no_prevalence_and_no_animation(simulate, small):
    small["model"] = {"compartments": ["u", "v"], "infected": [], "on_lines": ["u"]}
    small["model"]["lines"] = "border"
    small |= {"parameters": {}, "diffusion": {"u": 5, "v": 1}, "initial": {"u": "x", "v": 0}}
    folder = simulate(small, {**FIGURES, "output.animation": False}).folder
    assert pictures(folder) == {"totals.png", "maps.png", "lines.png"}


def test_without_opengl_the_run_finishes_and_names_the_package(shell, toml, small, tmp_path):
    small["output"]["figures"] = True
    # VTK finds no display, no driver for EGL, and an OSMesa that does not load.
    for name in ("libOSMesa.so", "libOSMesa.so.6", "libOSMesa.so.8"):
        (tmp_path / name).write_text("damaged")
    folders = dict.fromkeys(["__EGL_VENDOR_LIBRARY_DIRS", "LD_LIBRARY_PATH"], str(tmp_path))
    no_driver = {"DISPLAY": "", **folders}
    done = shell(sys.executable, "-m", "spatial", "run", toml(small), "--out", "o", env=no_driver)
    assert done.stdout.count("apt-get install libegl1") == 1
    assert pictures(tmp_path / "o") == {"totals.png"}
    assert any(
        "OpenGL" in w for w in json.loads((tmp_path / "o/summary.json").read_text())["warnings"]
    )
