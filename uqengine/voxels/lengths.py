"""Lengths that are given with a unit, such as "0.6 mm"."""

import re
from typing import Annotated, Any

from pydantic import PlainSerializer, ValidatorFunctionWrapHandler, WrapValidator

from uqengine.errors import InputError

_UNITS = {"m": 1e3, "cm": 10.0, "mm": 1.0, "µm": 1e-3, "nm": 1e-6, "in": 25.4}
_SPELLINGS = {"um": "µm", "μm": "µm", "micron": "µm", "inch": "in", "inche": "in"} | {
    f"{prefix}{word}": f"{letter}m"
    for prefix, letter in {"": "", "centi": "c", "milli": "m", "micro": "µ", "nano": "n"}.items()
    for word in ("meter", "metre")
}


class Millimetres(float):
    """A length that is not yet a fraction of the box."""

    def __repr__(self) -> str:
        return f"'{float(self)!r} mm'"


def millimetres_in(unit: object) -> float | None:
    """None if it is no unit of length."""
    word = str(unit).strip().lower().removesuffix("s")
    return _UNITS.get(_SPELLINGS.get(word, word))


def with_unit(given: Any) -> Millimetres | None:
    """None for anything that states no unit."""
    if isinstance(given, Millimetres):
        return given
    parts = (
        re.fullmatch(r"\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*([^\W\d]+)\s*", given) if isinstance(given, str) else None
    )
    if not parts:
        return None
    if not (factor := millimetres_in(parts[2])) or parts[1].count(".") > 1:
        raise InputError(f'{given!r} is not a length; write one as "0.6 mm" or "600 µm"')
    return Millimetres(float(parts[1]) * factor)


def in_words(millimetres: float) -> str:
    return f"{1000 * millimetres:.3g} µm" if 0 < abs(millimetres) < 0.9995 else f"{millimetres:.4g} mm"


def _keeping_its_unit(given: Any, as_number: ValidatorFunctionWrapHandler) -> Any:
    length = with_unit(given)
    return as_number(given) if length is None else Millimetres(as_number(float(length)))


def _as_given(length: float) -> Any:
    return f"{float(length)!r} mm" if isinstance(length, Millimetres) else length


Length = Annotated[
    float, WrapValidator(_keeping_its_unit, json_schema_input_type=float | str), PlainSerializer(_as_given)
]
"""A number, or text with a unit."""
