"""What a run's events did, for its summary, its warnings and its checkpoints."""

from collections.abc import Sequence
from typing import Any

from spatial._scenario.events import ParsedEvent
from spatial._solver.transfer import Jump

_IN_SUMMARY = ("times", "people", "lacking")


class EventLog:
    """Attributes:
    records: Plain data, by the key of each event that has happened.
    """

    def __init__(self) -> None:
        self.records: dict[str, dict[str, Any]] = {}

    def add(self, jumps: Sequence[Jump]) -> None:
        for jump in jumps:
            record = self.records.setdefault(jump.transfer.event.where, _blank_record())
            record["times"] += jump.transfer.event.is_first
            record["people"] += jump.moved
            record["lacking"] += jump.lacking
            record["found_anyone"] |= jump.present > 0
            if jump.lacking and record["first_short"] is None:
                record["first_short"] = [jump.time, jump.moved + jump.lacking, jump.present]

    def summary(self, events: Sequence[ParsedEvent]) -> list[dict[str, Any]]:
        records = [
            self.records.get(event.where, _blank_record()) for event in events if event.is_first
        ]
        return [{key: record[key] for key in _IN_SUMMARY} for record in records]

    def warnings(self, events: Sequence[ParsedEvent]) -> list[str]:
        found = []
        for event in events:
            if (record := self.records.get(event.where)) is None or not event.is_first:
                continue
            if not record["found_anyone"]:
                cause = f"nobody was in {event.source} there" if event.source else "it has no place"
                found.append(f"{event.where} did nothing: {cause}.")
            elif record["first_short"]:
                time, asked, present = record["first_short"]
                found.append(
                    f"{event.amount_key}: at t = {time:g} it asks for {asked:.6g}, but only "
                    f"{present:.6g} are in reach, and it takes them all. Over the run, "
                    f"{record['lacking']:.6g} of {record['lacking'] + record['people']:.6g} "
                    "were lacking."
                )
        return found


def _blank_record() -> dict[str, Any]:
    return {"times": 0, "people": 0.0, "lacking": 0.0, "found_anyone": False, "first_short": None}
