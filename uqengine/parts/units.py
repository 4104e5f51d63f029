"""The unit of stress that a file states in its titles."""

import re
import unicodedata
from collections.abc import Iterable

from uqengine.errors import InputError

_PSI = 6894.757
_SPELLINGS = {
    1.0: "pa n/m2",
    1e3: "kpa kn/m2",
    1e5: "bar",
    1e6: "mpa n/mm2 mn/m2",
    1e9: "gpa kn/mm2 gn/m2",
    _PSI: "psi lbf/in2",
    1e3 * _PSI: "ksi kip/in2",
    1e6 * _PSI: "msi",
}
_PASCALS = {name: size for size, names in _SPELLINGS.items() for name in names.split()}


def _plain(unit: str) -> str:
    return re.sub(r"[\s^*()\[\]]", "", unicodedata.normalize("NFKC", unit))


def pascals(unit: str) -> float | None:
    """The size of a unit, or None if it is unknown. The case does not matter, except that milli is not mega."""
    return None if re.match("m[PN]", _plain(unit)) else _PASCALS.get(_plain(unit).lower())


def conversion(unit: str, target: str) -> float | None:
    """The factor on stresses that takes them from one unit to another, or None if it is unknown."""
    ours, theirs = pascals(unit), pascals(target)
    return ours / theirs if ours and theirs else 1.0 if _plain(unit) == _plain(target) else None


def stated_unit(titles: Iterable[str]) -> str:
    """What these titles give in brackets, as in "S11 (MPa)". Abaqus also notes its averaging there."""
    texts = [text.strip() for title in titles for text in re.findall(r"[(\[](.*?)[)\]]", title)]
    units = [text for text in texts if text and not text.lower().startswith("avg")]
    if others := [unit for unit in units if conversion(unit, units[0]) != 1]:
        raise InputError(f"its stresses are in both {units[0]!r:.40} and {others[0]!r:.40}; give them all in one unit")
    return units[0] if units else ""
