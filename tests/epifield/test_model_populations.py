import pytest

from epifield._errors import InputError
from epifield._model.calendar import Calendar
from epifield._model.flows import CompartmentModel, ModelKeys
from epifield._model.parameters import Parameters
from epifield._model.routes import route_warnings, seed_source

SIR = "S>I: b*S*I/N; I>R: b*I"
WATER = "S>I: b*S*W/(1+W); I>R: b*I; R>S: b*R; >W: 9*I; W>: b*W"
BITES = "Sv>Ev: b*Sv*I/(S+I); Ev>Iv: Ev; >Sv: Sv+Ev+Iv; Iv>: Iv; S>I: b*Iv*S/(S+I); I>S: I"


def parse(text, infected, populations=None):
    """`text` has flows as `from>to: rate`, and the compartments come in the order of mention."""
    flows, names = [], {}
    for flow in text.split(";"):
        ends, rate = flow.strip().split(":")
        source, target = (end or None for end in ends.split(">"))
        flows.append({"from": source, "to": target, "rate": rate.strip()})
        names |= dict.fromkeys(filter(None, (source, target)))
    keys = ModelKeys(
        compartments=list(names), infected=infected.split(), flows=flows, populations=populations
    )
    model = CompartmentModel(keys, ["b"])
    return model, model.parse_flows(Parameters({"b": 0.5}, Calendar(end=1), model.variables))


def warned(*arguments):
    return route_warnings(*parse(*arguments), {"b": 0.5})


@pytest.mark.parametrize("infected", ["I", "I W"])
def test_shedding_is_no_infection_but_the_water_carries_it(infected):
    model, flows = parse(WATER, infected, {"water": ["W"]})
    assert [flow.infection for flow in flows] == [True, False, False, False, False]
    assert model.infected == ["I", "W"]
    assert list(model.totals) == ["N", "N_people", "N_water"]
    assert warned(WATER, infected, {"water": ["W"]}) == []


def test_what_the_infected_do_not_shed_is_not_infected():
    model, _ = parse(SIR + "; >L: S+I; L>: L", "I", {"larvae": ["L"]})
    assert model.infected == ["I"]


def test_the_main_population_is_people_or_else_the_first_hosts():
    vectors, birds = {"vectors": ["Sv", "Ev", "Iv"]}, {"birds": ["S", "I"]}
    for given, main in [(vectors, "people"), (birds | vectors, "vectors")]:
        assert parse(BITES, "I Ev Iv", given)[0].populations[0].name == main


@pytest.mark.parametrize(
    ("flows", "infected", "seeded", "source"),
    [
        (BITES, "I Ev Iv", "I", "S"),
        (BITES, "I Ev Iv", "Iv", "Sv"),
        (WATER, "I W", "W", None),
        (SIR, "I", "R", None),
        ("Sa>Ia: Sa*Ib; Sb>Ib: Sb*Ia; Sa>Sb: Sa; Ia>Ib: Ia", "Ia Ib", "Ib", "Sb"),
        ("S>E: S*I; E>I: E; >I: b", "E I", "I", "S"),
        (SIR + "; C>R: C", "I C", "C", "S"),
    ],
)
def test_a_seed_comes_from_its_own_infection_flow(flows, infected, seeded, source):
    assert seed_source(*parse(flows, infected), seeded) == source


@pytest.mark.parametrize(
    ("flows", "infected", "message"),
    [
        (WATER, "I W", "W seems to be shed"),
        (WATER, "I", "W seems to be shed"),
        ("S>I: S*(1-exp(-b*H-L)); >H: I; H>L: H; L>: L", "I", "H, L seems to be shed"),
        ("S>E: S*I; E>I: E; I>R: I", "I", "leaves out E,"),
        ("S>I: S*(I+b*H*(t>50)); I>H: I; H>R: H; R>S: R", "I", "leaves out H,"),
        (BITES, "I Ev", "leaves out Iv,"),
        (BITES, "I Ev Iv", "infect only each other"),
    ],
)
def test_doubtful_models_are_warned_of(flows, infected, message):
    assert any(message in warning for warning in warned(flows, infected))


@pytest.mark.parametrize(
    ("flows", "infected"),
    [
        ("S>I: S*(I/(S+I+R)+b); I>R: I; R>S: R; >S: N", "I"),
        (SIR + "; R>I: b*R*I; >C: b*S*I/N", "I"),
        ("S>: S*I; >E: S*I; E>: b*E; >I: b*E; I>: I", "E I"),
        (">I: (1-I-R)*(I+b); I>R: I", "I"),
        ("Sa>Ia: Sa*(Ia+Ib); Sb>Ib: Sb*(Ia+Ib)", "Ia Ib"),
    ],
)
def test_ordinary_models_are_not(flows, infected):
    assert warned(flows, infected) == []


def test_listing_everyone_as_people_ends_the_doubt():
    assert warned(WATER, "I W", {"people": ["S", "I", "R", "W"]}) == []


@pytest.mark.parametrize(
    ("flows", "populations", "message"),
    [
        (WATER, {"water": ["X"]}, "model.populations.water: there is no compartment 'X'"),
        (WATER, {"water": ["W"], "soil": ["W"]}, "W belongs to water too"),
        (WATER, {"people": ["S", "I"], "water": ["W"]}, "no population lists R"),
        (WATER, {"../water": ["W"]}, "cannot be used in formulas"),
        (SIR, {"all": {"compartments": ["S", "I", "R"], "environment": True}}, "must be of hosts"),
        (SIR + "; >V: b*N", {"flies": ["V"]}, "Write N_flies or N_people"),
        (SIR + "; V>cases_flies: V", {"flies": ["V"]}, "names a result of the flies"),
    ],
)
def test_bad_populations_are_refused(flows, populations, message):
    with pytest.raises(InputError, match=message):
        parse(flows, "I", populations)
