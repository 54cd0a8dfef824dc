"""The plain compartments that a seed or an event moves people between."""

from collections.abc import Sequence
from dataclasses import dataclass

from epifield._errors import InputError
from epifield._model.routes import seed_source
from spatial._scenario.system import System


@dataclass(frozen=True)
class Passage:
    """`share` of those who leave `source` go to `target`. None is the outside world."""

    source: str | None
    target: str | None
    share: float = 1.0


def passages_of(
    ends: Sequence[tuple[str | None, str | None, float | str]], system: System, where: str
) -> list[Passage]:
    """Divide those who leave each source among its targets, by weights that may be formulas."""
    parameters, passages = system.parameters, []
    for source in dict.fromkeys(source for source, _, _ in ends):
        weights = {target: weight for start, target, weight in ends if start == source}
        if len(weights) == 1:
            passages.append(Passage(source, next(iter(weights))))
            continue
        key = f"{where}: the groups' shares"
        for weight in weights.values():
            system.shaping_names |= parameters.formula(weight, key).names
        numbers = {target: parameters.constant(weight, key) for target, weight in weights.items()}
        if not (total := sum(numbers.values())) > 0:
            raise InputError(f"{key} are all 0. Name one group.")
        passages += [Passage(source, target, own / total) for target, own in numbers.items()]
    return passages


def seed_passages(seeded: str, system: System, where: str) -> list[Passage]:
    """Each group's seed comes from its own susceptibles."""
    members = system.members[seeded]
    sources = [seed_source(system, system.parsed_flows, name) for name in members]
    if None in sources and any(sources):
        raise InputError(
            f"{where}: only some groups of {seeded} are infected by a flow. Name one, as in "
            f'compartment = "{members[0]}".'
        )
    shares = [system.groups.shares[name] if system.groups else 1.0 for name in members]
    return passages_of(list(zip(sources, members, shares, strict=True)), system, where)


def source_name(passages: Sequence[Passage], system: System) -> str | None:
    """Return what messages call all the sources."""
    sources = {passage.source for passage in passages}
    whole = (name for name, members in system.members.items() if set(members) == sources)
    return next(whole, passages[0].source)
