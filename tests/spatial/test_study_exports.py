"""The folders of `analyse` and `compare` convert and export as those of a run do."""

from pathlib import Path

import pyogrio
import pytest
import rasterio

import spatial

SCENARIO = Path(__file__).parents[1] / "stored" / "v1" / "spatial.toml"


def test_an_analysis(tmp_path):
    results = spatial.analyse(SCENARIO, tmp_path / "out")
    assert (
        results.to_xarray()["total_R0"][0] == results.to_pandas()["R0"][0] == results.summary["R0"]
    )
    assert results.plot().axes[0].lines[0].get_label() == "R0"
    results.to_geopackage(tmp_path / "a.gpkg")
    assert "local_R0" in pyogrio.read_info(tmp_path / "a.gpkg", layer="zones")["fields"]


def test_a_comparison(tmp_path):
    changes = {"compare.variants": {"01001": {"contact": 0.4}}}
    results = spatial.compare(SCENARIO, tmp_path / "out", overrides=changes)
    assert (
        results.to_xarray()["cases"].sel(variant="01001").values.tolist()
        == results.frame()["cases"].tolist()
    )
    assert results.plot().axes[0].get_title() == "infected, variant 01001"
    results.to_geopackage(tmp_path / "a.gpkg")
    assert pyogrio.read_info(tmp_path / "a.gpkg", layer="zone_comparison")["features"] == 2
    results.to_geotiff(tmp_path / "a.tif", "cases", resolution=1)
    with rasterio.open(tmp_path / "a.tif") as raster:
        assert raster.read(1).sum() == pytest.approx(
            results.to_pandas("comparison")["cases"][1], 1e-3
        )
