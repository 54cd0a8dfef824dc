"""A parsed model with other values of its parameters is the one that a fresh parse gives."""

import numpy as np
import pytest

from epifield import InputError
from spatial._scenario.loading import read_scenario
from spatial._scenario.model import ParsedModel
from spatial._scenario.parameters import GivenLeaf


def parse(source, overrides=None):
    return ParsedModel(read_scenario(source, overrides))


def outline(model):
    terms = [model.parameters.value(term.formula) for term in model.system.terms.values()]
    fit = model.mesh_fit and model.mesh_fit.identity()
    people = [seeding.people for seeding in model.seedings]
    level = model.front and model.front.level
    return model.scenario, model.system.flows, terms, people, fit, level


@pytest.mark.parametrize("example", ["mali", "tilted", "field-road", "latent-front", "front-1d"])
def test_any_number_changed_gives_what_a_fresh_parse_does(example):
    model = parse(example)
    before = outline(model)
    for name, value in model.parameters.numbers.items():
        fresh = parse(example, {f"parameters.{name}": 0.93 * value})
        assert outline(model.with_values({name: 0.93 * value})) == outline(fresh)
    assert outline(model) == before


def test_numbers_are_not_parsed_again(small):
    model = parse(small)
    changed = model.with_values({"care": np.float32(0.25), "parameters.diffusion": 2})
    assert changed.shares_formulas(model)
    assert changed.system.parameters.numbers == {"transmission": 1, "care": 0.25, "diffusion": 2}
    assert not model.with_values({"care": "0.1 * transmission"}).shares_formulas(model)


def test_a_number_that_shapes_the_system_is(small):
    small["parameters"] |= {"span": 2.0, "onset": 1.0}
    small["model"]["infection_age"] = {"compartment": "I", "step": 0.5, "oldest": "span"}
    small["model"]["flows"][1]["rate"] = "care * (a > onset) * I"
    model = parse(small)
    for name in ("span", "onset"):
        fresh = parse(small, {f"parameters.{name}": 1.3})
        assert outline(model.with_values({name: 1.3})) == outline(fresh)
    assert model.with_values({"care": 1}).shares_formulas(model)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"care": -1}, "parameters.care: is negative"),
        ({"care": float("nan")}, "parameters.care: should be a finite number"),
        ({"care": True}, "parameters.care: should be a number"),
        ({"care": {"times": [0], "values": []}}, "parameters.care: there are 1 times"),
        ({"cure": 1}, "Did you mean 'care'"),
        ({"spare": 1}, "no formula uses"),
        ({"harvest": 1}, "even when it is empty"),
        ({"skew": 9}, "negative eigenvalue"),
        ({"seeded": -1}, "seeds.0.people: is negative"),
        ({"seeded": np.ones(3)}, "should be one number"),
    ],
)
def test_bad_values_are_refused(small, values, message):
    small["parameters"] |= {"spare": 0, "harvest": 0, "skew": 0, "seeded": 1}
    small["model"]["flows"].append({"from": "R", "rate": "harvest"})
    small["diffusion"]["S"] = [[1, "skew"], ["skew", 1]]
    small["seeds"] = [{"x": 1, "y": 1, "radius": 2, "people": "seeded"}]
    with pytest.raises(InputError, match=message):
        parse(small).with_values(values)


def test_a_value_from_python_is_a_field(small):
    first, second = np.ones(5), np.zeros(5)
    model = parse(small).with_values({"care": first, "initial.i": np.sin})
    assert model.parameters.value(model.parameters.formula("2 * care", "")) is None
    assert model.parameters.leaves[model.initial["I"].name].value is np.sin
    again = model.with_values({"care": second, "initial.I": first, "transmission": 2})
    assert again.shares_formulas(model)
    assert isinstance(again.parameters.leaves["care"], GivenLeaf)
    assert again.parameters.leaves["care"].value is second
    assert again.parameters.leaves["initial.I"].value is first
    assert model.parameters.leaves["care"].value is first
    assert again.with_values({"care": 0.3}).parameters.numbers["care"] == 0.3
