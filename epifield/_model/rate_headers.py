"""Whether the header of a column of values asks for them to be converted to `time.unit`."""

import math
import re

from epifield._model.calendar import days_in, per_time_unit
from epifield._model.values import FromTable
from epifield._units import DAYS_IN, days_implied, days_per, mentions_other_time, unit_named, words

# A scale of 0.00274 is 1/365.25 to this share.
_SAME_FACTOR = 0.02
_RATES = re.compile(
    r"\b(rates?|hazards?|incidence|mortality|fertility|taux|tasas?|taxas?|tass[oi])\b"
)
# These "rates" are shares, which are the same for a week as for a day.
_SHARES = re.compile(r"positiv|fatality|reporting|detection|coverage|occupancy|prevalence|ratio\b")


def per_model_time(
    header: str, source: FromTable, unit: str, is_rate: bool | None, where: str
) -> tuple[float, str]:
    """Return the factor that the key `per` or else the header asks for, and any note on it.

    Args:
        is_rate: Whether the parameter is per unit of time. If that is unknown, the header must
            name a rate for a word such as `weekly` to count.
    """
    model_days = days_in(unit)
    if source.per or not model_days:
        return per_time_unit(source.per, unit, where), ""
    stated, implied = days_per(header), days_implied(header)
    if is_rate is None:
        is_rate = _names_rate(header)
    keep = f'per = "{unit_named(unit)}"'
    if own_days := stated or implied:
        factor = model_days / own_days
        if math.isclose(factor, 1) or _is_in_scale(factor, source.scale):
            return 1.0, ""
        own = next((f'per = "{name}"' for name, days in DAYS_IN.items() if days == own_days), None)
        if stated or is_rate:
            return factor, (
                f"is converted to a rate per {unit_named(unit)}, by the factor {factor:.4g}. "
                f"If a formula converts it too, set {keep} to keep it as written."
                + (f" If not, {own} ends this note." if own else "")
            )
        return 1.0, (
            f"is kept as written, as it need not be a rate. If it is one, set "
            f"{own or f'scale = {factor:.6g}'} to convert it. If not, {keep} ends this note."
        )
    if mentions_other_time(header, model_days):
        return 1.0, (
            "seems to hold a unit of time that is not understood, and is kept as written. "
            f"Convert it with the key per or scale if need be; {keep} ends this note."
        )
    return 1.0, ""


def _names_rate(header: str) -> bool:
    text = " ".join(words(header))
    return bool(_RATES.search(text)) and not _SHARES.search(text)


def _is_in_scale(factor: float, scale: float) -> bool:
    """Tell whether `scale` makes the conversion, alone or with a power of ten."""
    decades = math.log10(scale / factor)
    return scale != 1 and math.isclose(10 ** (decades - round(decades)), 1, rel_tol=_SAME_FACTOR)
