"""Notes and refusals that begin with the key and the file that they are about."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from epifield._errors import InputError

_LISTED = 8


@dataclass
class Remarks:
    where: str
    file: str
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        self.notes.append(f"{self.where}: {self.file}: {text}")

    def refusal(self, text: str) -> InputError:
        return InputError(f"{self.where}: {self.file}: {text}")


def listed(texts: Iterable[str], most: int = _LISTED) -> str:
    distinct = list(dict.fromkeys(texts))
    more = f" and {len(distinct) - most:,} more" if len(distinct) > most else ""
    return ", ".join(distinct[:most]) + more


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
