"""The reference cases, and the default Mali run."""

import pytest


@pytest.mark.parametrize(
    ("example", "infected", "cases", "most_nodes"),
    [("tilted", 2267.797, 2988.426, 50_000), ("ring-road", 5498.48, 7280.27, 30_000)],
)
def test_anisotropic_cases(simulate, example, infected, cases, most_nodes):
    summary = simulate(example).summary
    assert summary["totals"]["I"] == pytest.approx(infected, rel=0.005)
    assert summary["cases"] == pytest.approx(cases, rel=0.005)
    assert summary["nodes"] <= most_nodes
    assert summary["minimum"] >= 0
    assert summary["balance_error"] < 1e-10
    assert summary["warnings"] == []


def test_tilted_does_not_depend_on_its_angle(simulate):
    """Turning the tensor with the seed only turns the outbreak, while it is clear of the border."""
    square = {"mesh.bounds": [[-180, 180], [-180, 180]], "time.end": 6}
    first, second = (
        simulate("tilted", square | {"parameters.angle": angle}).summary for angle in (30, 100)
    )
    assert first["cases"] == pytest.approx(second["cases"], rel=1e-3)


def test_mali_is_carried_from_town_to_town_by_its_roads(simulate):
    results = simulate("mali")
    summary, arrival = results.summary, results.summary["arrival_times"]
    assert results.series["S"][0] + results.series["I"][0] == pytest.approx(21.7e6, rel=0.002)
    assert summary["minimum"] >= 0
    assert summary["balance_error"] < 1e-10
    assert summary["warnings"] == []
    assert arrival["Sikasso"] < arrival["San"] < arrival["Mopti"] < arrival["Gao"]
    assert arrival["Kidal"] is None
    without_roads = simulate("mali", {"parameters.road_diffusion": 10}).summary["arrival_times"]
    assert [without_roads[town] for town in ("Ségou", "Bamako", "Mopti")] == [None] * 3


@pytest.mark.slow
def test_mali_is_converged(simulate):
    results = simulate("mali", {"output.check_convergence": True})
    table = results.table("convergence")
    assert len(table["name"]) > 12
    assert table["change"].max() < 0.02
    assert results.summary["convergence"]["nodes"] > 3.5 * results.summary["nodes"]


def test_a_coarse_mesh_is_warned_of_and_fails_the_check(simulate, small):
    small["mesh"] |= {"bounds": [[0, 120], [0, 24]], "size": 6}
    with pytest.warns(UserWarning) as caught:
        results = simulate(small, {"time.end": 15, "output.check_convergence": True})
    messages = [str(warning.message) for warning in caught]
    assert any("too coarse" in message for message in messages)
    assert "Not converged" in messages[-1]
    assert results.summary["convergence"]["converged"] is False
