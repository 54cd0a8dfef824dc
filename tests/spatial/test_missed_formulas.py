"""`run` and `analyse` warn when the mesh misses a formula, wherever its nodes happen to lie."""

import warnings

import pytest

import spatial


def missed(command, scenario, out, overrides):
    with warnings.catch_warnings(action="ignore"):
        summary = command(scenario, out, overrides={"time.end": 0.1, **overrides}).summary
    return [warning for warning in summary["warnings"] if "misses" in warning]


@pytest.mark.parametrize("command", [spatial.run, spatial.analyse])
@pytest.mark.parametrize("x0", [50, 52.3, 55])
def test_a_mesh_stretched_along_the_tensor(small, tmp_path, command, x0):
    small["mesh"]["bounds"] = [[0, 100], [0, 50]]
    small["diffusion"]["I"] = {"along": 10, "across": 0.1, "direction": 0}
    small["parameters"] = {
        "care": 1,
        "transmission": f"0.5 + 1.5 * exp(-((x - {x0})^2 + (y - 25)^2) / 8)",
    }
    (warning,) = missed(command, small, tmp_path / "out", {"initial.I": 1e-3})
    assert "model.flows.0.rate" in warning


@pytest.mark.parametrize(
    ("formula", "warns"),
    [
        ("exp(-((x - 10)^2 + (y - 6)^2) / 0.05)", True),
        ("exp(-((x - 10.4)^2 + (y - 6.3)^2) / 0.05)", True),
        ("x / 30 + exp(-((x - 10.4)^2 + (y - 6.3)^2) / 0.05)", True),
        ("1 + sin(2 * pi * x)", True),
        ("1 + 0.01 * sin(2 * pi * x)", False),
        ("1 + sin(x / 2)", False),
        ("x < 10", False),
        ("(x - 10)^2 + (y - 6)^2 < 25", False),
    ],
)
def test_initial_data(small, tmp_path, formula, warns):
    found = missed(spatial.run, small, tmp_path / "out", {"initial.I": formula})
    assert ["initial.I" in warning for warning in found] == [True] * warns


def test_analyse_warns_of_a_mesh_that_does_not_fit_the_tensor(small, tmp_path):
    import meshes

    meshes.write(meshes.build(**small["mesh"]), tmp_path / "even.msh")
    small["mesh"] = {"file": str(tmp_path / "even.msh")}
    small["diffusion"]["I"] = {"along": "25 * diffusion", "across": 1, "direction": 20}
    with pytest.warns(UserWarning, match="does not fit the diffusion tensor"):
        spatial.analyse(small, tmp_path / "out")
