"""Bad input gets one message with the file, the key and the cause, and nothing is written."""

import pytest

import spatial
from epifield import InputError

BEFORE_MESHING = [
    ({"model.flows.0.rate": "transmision * S * I"}, "flows.0.rate.*'transmision'.*'transmission'"),
    ({"model.flows.1.rate": "care"}, "flows.1.rate.*needs I as a factor"),
    ({"model.flows.1.to": "Rec"}, "flows.1.to.*no compartment 'Rec'"),
    ({"model.flows.0.rate": "__import__('os').system('true')"}, "flows.0.rate: cannot read"),
    ({"model.compartments": ["S", "I", "R", "I"]}, "listed twice"),
    ({"model.compartments": ["S", "I", "R", "a b"]}, "cannot be used in formulas"),
    ({"model.infected": None}, "model.infected: this key is required"),
    ({"parameters.care": -0.1}, "parameters.care: is negative"),
    ({"parameters.care": {"times": [0, 1], "values": [1, -1]}}, "parameters.care.*negative"),
    ({"parameters.care": float("nan")}, "parameters.care: should be a finite number"),
    ({"parameters.care": "1 / 0"}, "not finite"),
    ({"parameters.care": "0,15"}, "parameters.care.*decimals with a point"),
    ({"parameters.care": True}, "parameters.care: should be a number"),
    ({"parameters.care": "2 * care"}, "defined by itself"),
    ({"parameters.care": {"times": [1, 0], "values": [1, 1]}}, "care: the times must increase"),
    ({"parameters.care": {"times": ["2020-01-01"], "values": [1]}}, "needs time.start"),
    ({"parameters.care": {"value": 1, "town": {}}}, "care: unknown key 'town'.*'towns'"),
    ({"parameters.care": {"table": "absent.csv"}}, "absent.csv: no such file"),
    ({"parameters.caer": 0.2}, "parameters.caer: no formula uses.*'care'"),
    ({"parameters.diffusion": -1}, "parameters.diffusion: is negative"),
    ({"parameters.t": 1}, "already has a meaning"),
    ({"initial.S": "I"}, "initial.S: cannot depend on 'I'"),
    ({"diffusion.I": [["diffusion", 9], [9, 1]]}, "diffusion.I.*negative eigenvalue"),
    ({"diffusion.I": [["diffusion", 1], [0, 1]]}, "diffusion.I.*symmetric"),
    ({"diffusion.I": {"along": 1, "accross": 1}}, "diffusion.I: unknown key 'accross'"),
    ({"initial.S": -1}, "initial.S.*negative"),
    ({"boundaries.left.S.value": 1}, "S does not diffuse"),
    ({"time.ende": 3}, "time: unknown key 'ende'.*'end'"),
    ({"time.end": 0}, "time.end: should come after the start"),
    ({"time.every": 1e-9}, "time.every.*the limit is 10,000"),
    ({"time.step": 1e-12}, "time.step.*the limit"),
    ({"format_version": 2}, "needs a newer epifield"),
    ({"seeds": [{"people": 1}]}, "seeds.0: give one of"),
]
AFTER_MESHING = [
    ({"parameters.care": "1 - x / 10"}, r"flows.1.rate.*negative.* at x = "),
    ({"parameters.care": "1 - t"}, r"flows.1.rate.*negative.* at t = "),
    ({"initial.S": "log(x)"}, "initial.S.*(negative|not finite).* at x = "),
    ({"initial.S": "z"}, "initial.S: the mesh has no 'z'"),
    ({"initial.S": "population"}, "set mesh.population"),
    ({"parameters.care.towns.Gao": 1}, "no town 'Gao'"),
    ({"boundaries.lft.I.value": 1}, "no tag 'lft'.*'left'"),
    ({"diffusion.I": {"along": 9, "across": "diffusion", "direction": "roads"}}, "mesh has none"),
    ({"seeds": [{"x": 5, "y": 20, "radius": 1, "people": 1}]}, "outside the region.*swapped"),
    ({"seeds": [{"x": 5, "y": 5, "radius": 1, "people": 1e6}]}, "seeds.0.people.*more than"),
    ({"mesh.size": 1e-4}, "nodes"),
]


@pytest.mark.parametrize(("overrides", "message"), BEFORE_MESHING)
def test_refused_without_a_mesh(small, toml, overrides, message):
    with pytest.raises(InputError, match=f"scenario.toml: .*{message}"):
        spatial.load(toml(small), overrides)


@pytest.mark.parametrize(("overrides", "message"), AFTER_MESHING)
def test_refused_before_the_solve(small, toml, tmp_path, overrides, message):
    with pytest.raises(InputError, match=f"scenario.toml: .*{message}"):
        spatial.run(toml(small), tmp_path / "out", overrides=overrides)
    assert not (tmp_path / "out").exists()


def test_swapped_longitude_and_latitude(simulate):
    seed = {"longitude": 12.6, "latitude": -8.0, "radius": 20, "people": 10}
    with pytest.raises(InputError, match=r"seeds\.0.*outside the region.*swapped"):
        simulate("mali", {"seeds": [seed], "mesh.refine": 0.25})


def test_bad_input_does_not_cost_earlier_results(small, tmp_path):
    spatial.run(small, tmp_path / "out")
    with pytest.raises(InputError):
        spatial.run(small, tmp_path / "out", overrides={"initial.S": "z"}, overwrite=True)
    assert (tmp_path / "out" / "summary.json").exists()


@pytest.mark.parametrize(
    "arguments",
    [
        ["run", "mail"],
        ["run", "absent.toml"],
        ["run", "tilted", "--set", "care"],
        ["run", "tilted", "--set", "parameters.care=-1"],
        ["example", "mail"],
    ],
)
def test_the_command_exits_with_2_and_one_line(shell, arguments):
    failed = shell("python", "-m", "spatial", *arguments, code=2)
    assert failed.stderr.startswith("error: ")
    assert len(failed.stderr.splitlines()) == 1


def test_huge_input_is_refused_under_a_cap_on_memory_and_time(shell, small, toml):
    doubling = {f"p{k}": f"p{k + 1} + p{k + 1}" for k in range(35)} | {"p35": 1, "care": "p0"}
    changes = [
        {"parameters": small["parameters"] | doubling},
        {"initial": {"S": "(" * 1500 + "1" + ")" * 1500}},
        {"initial": {"S": "1+" * 1_000_000 + "1"}},
        {"initial": {"S": "9^9^9^9"}},
        {"title": "x" * 6_000_000},
        {"mesh": small["mesh"] | {"size": 1e-6}},
    ]
    files = [toml(small | change, f"{k}.toml") for k, change in enumerate(changes)]
    script = (
        "import resource, sys, epifield, spatial\n"
        "resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))\n"
        "resource.setrlimit(resource.RLIMIT_CPU, (30, 30))\n"
        "for file in sys.argv[1:]:\n"
        "    try: spatial.run(file)\n"
        "    except epifield.InputError: print('refused')\n"
    )
    assert shell("python", "-c", script, *files).stdout.split() == ["refused"] * len(files)
