"""How a stream of data comes from the model: the formulas of `[data.NAME]`, parsed."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from epifield._errors import InputError
from epifield._formula import Formula, check_identifier, parse_formula
from epifield._inference.keys import FitKeys, Prior, StreamKeys
from epifield._model.flows import CompartmentModel
from epifield._model.parameters import Parameters
from epifield._text import fold, suggestion

CASES, AREA, EXPECTED = "cases", "area", "expected"
_DEFAULTS = {"reported": 1.0, "delay": 0.0, "delay_shape": 4.0, "level": 0.01}
_SPREAD_KEYS = {"counts": "overdispersion", "measurement": "deviation", "arrival": "deviation"}


@dataclass(frozen=True)
class Reporting:
    """Attributes:
    formulas: By key: `of`, `reported`, `delay`, `delay_shape`, `level` and `spread`.
    spread_key: What the user calls the spread.
    own_spread: The name of the unknown that stands for a spread which the user left out.
    """

    name: str
    keys: StreamKeys
    formulas: Mapping[str, Formula]
    spread_key: str
    own_spread: str | None

    @property
    def where(self) -> str:
        return f"data.{self.name}"

    def key_of(self, formula: str) -> str:
        return f"{self.where}.{self.spread_key if formula == 'spread' else formula}"


def streams_of(
    data: Mapping[str, StreamKeys] | None, fit: FitKeys | None, kind: type[StreamKeys] = StreamKeys
) -> dict[str, StreamKeys]:
    """Give the file of `--data` to the streams that name none, or to all if they share one."""
    file = fit.data if fit else None
    streams = dict(data or ({"cases": kind()} if file else {}))
    if file is None:
        return streams
    tables = {stream.table for stream in streams.values()}
    if None not in tables and len(tables) > 1:
        raise InputError(
            "fit.data: each stream of [data] names a table of its own. Set data.NAME.table."
        )
    return {
        name: stream.model_copy(update={"table": file})
        if stream.table is None or len(tables) == 1
        else stream
        for name, stream in streams.items()
    }


def parse_reporting(
    name: str,
    keys: StreamKeys,
    model: CompartmentModel,
    parameters: Parameters,
    parameter_names: Collection[str],
    tallies: Collection[str] = (),
) -> Reporting:
    """`tallies` are what the model counts beside `cases`, such as those of each group."""
    where = f"data.{name}"
    check_identifier(name, where)

    def parse(key: str, given: float | str, own: Collection[str] = ()) -> Formula:
        formula = parse_formula(given, f"{where}.{key}")
        variables = model.variables if key == "of" else []
        formula.check_names([*parameter_names, *variables, *own, "t"], f"{where}.{key}")
        named = sorted(formula.names.intersection([*parameter_names, "t"]))
        return formula.substitute(
            {name: parameters.formula(name, f"{where}.{key}", variables) for name in named}
        )

    formulas = {"of": _default_quantity(keys, model, where)} if keys.of is None else {}
    if keys.of is not None:
        formulas["of"] = parse("of", keys.of, (CASES, AREA, *tallies))
    is_a_sum = all(part.operation in ("+", "name") for part in formulas["of"].walk())
    if keys.kind == "survey" and is_a_sum and formulas["of"].names <= {*model.variables, CASES}:
        raise InputError(
            f"{where}.of: is a number of people, and a survey needs a share, as I / N."
        )
    for key, default in _DEFAULTS.items():
        formulas[key] = parse(key, default if getattr(keys, key) is None else getattr(keys, key))
    spread_key, own_spread = _SPREAD_KEYS.get(keys.kind, ""), None
    given = getattr(keys, spread_key) if spread_key else 0.0
    if given is None:
        formulas["spread"] = Formula.variable(own_spread := f"{name}.{spread_key}")
    else:
        formulas["spread"] = parse(spread_key, given, (EXPECTED,))
    return Reporting(name, keys, formulas, spread_key, own_spread)


def _default_quantity(keys: StreamKeys, model: CompartmentModel, where: str) -> Formula:
    """Counts are of new infections, and the other kinds of the main population's prevalence."""
    if keys.kind == "counts":
        return Formula.variable(CASES)
    everyone = model.populations[0].compartments
    if not (infected := [name for name in everyone if name in model.infected]):
        raise InputError(f"{where}: the model has no infected. Say what the data are 'of'.")
    ill, people = (Formula.total([*map(Formula.variable, part)]) for part in (infected, everyone))
    return ill / people


def check_priors(priors: Mapping[str, Prior], written: Mapping[str, object]) -> None:
    for name in priors:
        if name not in written:
            raise InputError(
                f"priors.{name}: there is no parameter '{name}'.{suggestion(name, written)}"
            )
        if not isinstance(written[name], float):
            raise InputError(
                f"priors.{name}: parameters.{name} is a formula or a table, and only a number can "
                "be unknown. Give a prior to a number within it, or use the prior's 'varies'."
            )


def with_known_deviations(priors: Mapping[str, Prior], parameters: Parameters) -> dict[str, Prior]:
    """Work out each deviation of `varies`, with the parameters at their written values."""
    found = {}
    for name, prior in priors.items():
        varies = []
        for number, variation in enumerate(prior.varies):
            where = f"priors.{name}.varies.{number}.deviation"
            if (deviation := parameters.constant(variation.deviation, where)) <= 0:
                raise InputError(f"{where}: should be above 0, and is {deviation:g}.")
            varies.append(variation.model_copy(update={"deviation": deviation}))
        found[name] = prior.model_copy(update={"varies": varies})
    return found


def without_set(
    priors: Mapping[str, Prior], written: Mapping[str, object], overrides: Collection[str]
) -> dict[str, Prior]:
    """A parameter that is set is known. It may still vary round that value."""
    touched = {tuple(map(fold, key.split(".")[:2])) for key in overrides}
    left = dict(priors)
    for name, prior in priors.items():
        is_given_too = not touched.isdisjoint({("priors",), ("priors", fold(name))})
        if ("parameters", fold(name)) in touched and not is_given_too:
            left[name] = prior.model_copy(update=dict.fromkeys(("between", "mean", "deviation")))
            is_number = isinstance(written.get(name), float)
            if not (prior.varies and is_number) or prior.distribution == "uniform":
                del left[name]
    return left


def names_reported(streams: Mapping[str, StreamKeys]) -> set[str]:
    """Return the names that the formulas of `[data]` hold."""
    return {
        held
        for name, keys in streams.items()
        for key in ("of", *_DEFAULTS, *_SPREAD_KEYS.values())
        if (given := getattr(keys, key)) is not None
        for held in parse_formula(given, f"data.{name}.{key}").names
    }
