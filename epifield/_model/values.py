"""The forms that a parameter may take in any scenario."""

import contextlib
import datetime
from numbers import Real
from typing import Annotated, Any, Literal, cast

from pydantic import PlainValidator

from epifield._scenario import InputPath, Section


def _expression(value: Any) -> float | str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"should be a number, or a formula in quotes, not {value!r:.60}")
    if not -1e300 < cast(float, value) < 1e300:
        raise ValueError(f"should be a finite number, not {value!r:.20}")
    return float(value)


def _moment(value: Any) -> float | datetime.date:
    if isinstance(value, datetime.date) and not isinstance(value, datetime.datetime):
        return value
    if not isinstance(value, str):
        return float(_expression(value))
    with contextlib.suppress(ValueError):
        return float(_expression(float(value)))
    try:
        return datetime.date.fromisoformat(value.strip().replace("/", "-"))
    except ValueError:
        raise ValueError(f"should be a number or a date like 2020-03-25, not {value!r}") from None


Expression = Annotated[Any, PlainValidator(_expression)]
"""A number, or the text of a formula."""

Moment = Annotated[Any, PlainValidator(_moment)]
"""A time, or a date where the scenario has `time.start`."""

Interpolation = Literal["step", "linear"]


class FromTable(Section):
    """Like `ByTime`, from a CSV or xlsx file with a column of times or dates."""

    table: InputPath
    column: str | None = None
    encoding: str | None = None
    interpolation: Interpolation = "step"
