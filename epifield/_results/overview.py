"""What a notebook shows of `Results`."""

from collections.abc import Iterator
from html import escape
from typing import Any

from epifield._errors import InputError
from epifield._results.source import Source

_ENTRIES_SHOWN = 12
_NOT_SHOWN = ("format_version", "versions", "seconds")


def overview(source: Source) -> str:
    """Return an HTML table of what the results hold, and of their summary."""
    try:
        rows = list(_rows(source))
    except InputError as error:
        rows = [("cannot be read", str(error))]
    body = "".join(
        f'<tr><th>{escape(key)}</th><td style="text-align: left">{escape(text)}</td></tr>'
        for key, text in rows
    )
    return f"<table><caption>{escape(source.label)}</caption>{body}</table>"


def _rows(source: Source) -> Iterator[tuple[str, str]]:
    if not source.finished:
        yield "state", "not finished"
    if source.has_frames():
        yield "frames", str(len(source.times))
        yield "fields", ", ".join(source.frame(0))
    yield "tables", ", ".join(source.table_names())
    for key, value in (source.summary if source.finished else {}).items():
        if key not in _NOT_SHOWN and value not in (None, "", [], {}):
            yield key, _in_words(value)


def _in_words(value: Any) -> str:
    if isinstance(value, dict):
        value = [f"{key}: {_in_words(item)}" for key, item in value.items()]
    if isinstance(value, list):
        rest = ", …" if len(value) > _ENTRIES_SHOWN else ""
        return ", ".join(map(_in_words, value[:_ENTRIES_SHOWN])) + rest
    return f"{value:.6g}" if isinstance(value, float) else str(value)
