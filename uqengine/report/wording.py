"""Numbers, quantities and loads as an engineer reads them."""

import math
import re
from typing import Any

import numpy as np
import xarray as xr

from uqengine.analyses.declaration import case_name
from uqengine.analyses.registry import words_for
from uqengine.studies.findings import Findings
from uqengine.studies.record import PartRecord
from uqengine.variables import BOX, OWN_UNITS, STRESS, quantity
from uqengine.voxels.lengths import in_words

_AXES = {"[1 0 0]": "x", "[0 1 0]": "y", "[0 0 1]": "z"}


def number(value: Any, digits: int = 4) -> str:
    if not math.isfinite(value):
        return "-"
    return f"{float(value):.0f}" if 10**digits <= abs(value) < 1e7 else f"{float(value):.{digits}g}"


def span(lower: Any, upper: Any, digits: int = 4) -> str:
    return f"{number(lower, digits)} to {number(upper, digits)}" if math.isfinite(lower + upper) else "-"


def percent(share: Any, sign: str = "") -> str:
    return f"{100 * float(share):{sign}.{1 if abs(share) >= 0.01 else 2}f} %" if math.isfinite(share) else "-"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def unit_of(findings: Findings, name: str) -> str:
    row = findings.meaning(name)
    if row.is_own:
        return "" if row.units in ("1", OWN_UNITS) else row.units
    return findings.settings.unit if row.units == STRESS else ""


def titled(findings: Findings, name: str) -> str:
    """Such as "Yield strength, MPa". A user's own quantity keeps its name."""
    if findings.meaning(name).units == OWN_UNITS:
        return name
    words = capital(words_for(name, findings.results).removeprefix("the "))
    return ", ".join(filter(None, [words, unit_of(findings, name)]))


def load_words(label: str) -> str:
    return re.sub(r"^\[[^]]*\]", lambda found: f"along {_AXES.get(found[0], found[0])}", label)


def case_words(values: xr.DataArray) -> str:
    return load_words(case_name(values.drop_vars("source", errors="ignore")))


def parameter_words(findings: Findings, name: str, values: Any) -> tuple[str, list[str]]:
    """What a parameter means, and these values as lengths. The list is empty if it is not a length, or if the box has
    no physical size."""
    structure, size = findings.model.structure or PartRecord(), findings.results.attrs["box_size"]
    values = np.asarray(values, float)
    words, lengths = quantity(name).long_name, values if quantity(name).units == BOX else None
    if name.startswith("family_") or name == "node":
        words, lengths = "strut diameter at the nodes", values * structure.thickness
        if name == "node":
            lengths = lengths * np.mean(structure.families or 1)
        else:
            words = f"strut diameter along {findings.results.attrs['families'][int(name.removeprefix('family_')) - 1]}"
    elif name == "alpha" and structure.kind not in (None, "uniform", "gyroid"):
        words, lengths = "roughness", values / (1 - values.clip(max=0.999))
    is_known = size and lengths is not None and np.isfinite(lengths).all()
    return words, [in_words(length * size) for length in lengths] if is_known and lengths is not None else []
