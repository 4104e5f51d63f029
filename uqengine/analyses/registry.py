"""The built-in analyses, and finding the declaration of an analysis or of a stored variable."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import xarray as xr

from uqengine.analyses.base import Analysis
from uqengine.analyses.buckling.analysis import BUCKLING
from uqengine.analyses.conduction.analysis import CONDUCTION
from uqengine.analyses.crush.analysis import CRUSH
from uqengine.analyses.declaration import Declaration
from uqengine.analyses.hot_spots.analysis import HOT_SPOTS
from uqengine.analyses.image import IMAGE
from uqengine.analyses.load_path import LOAD_PATH
from uqengine.analyses.stiffness import STIFFNESS
from uqengine.analyses.yield_surface.analysis import BUCKLING_CAP, MULTIAXIAL, SURFACE
from uqengine.variables import MODULUS, OWN_UNITS, Quantity, quantity

BUILT_IN = [LOAD_PATH, STIFFNESS, IMAGE, BUCKLING, HOT_SPOTS, CONDUCTION, CRUSH, MULTIAXIAL, SURFACE, BUCKLING_CAP]
"""In the order in which their results are listed."""


@cache
def _of_own(prefix: str, analysis: type[Analysis] | None = None) -> Declaration:
    return Declaration(prefix, f"results of the analysis {prefix.removesuffix('_')}", analysis)


def declaration_of(analysis: Analysis) -> Declaration:
    known = (declaration for declaration in BUILT_IN if declaration.analysis is type(analysis))
    return next(known, None) or _of_own(f"{analysis.name}_", type(analysis))


def with_prefix(prefix: str) -> Declaration:
    return next((declaration for declaration in BUILT_IN if declaration.prefix == prefix), None) or _of_own(prefix)


def declarations_in(names: Iterable[Any]) -> list[Declaration]:
    """Those whose status is among these variables."""
    present = {name for name in map(str, names) if name == "status" or name.endswith("_status")}
    known = [declaration for declaration in BUILT_IN if declaration.status in present]
    others = sorted(present - {declaration.status for declaration in known})
    return known + [_of_own(name.removesuffix("status")) for name in others]


def built_in_outputs() -> dict[str, Quantity]:
    return {name: row for declaration in BUILT_IN for name, row in declaration.outputs.items()}


def stored_attributes_of(row: Quantity) -> dict[str, Any]:
    """A user's class may be gone when the store is read, so its outputs carry their declaration with them."""
    if not row.is_own or row.units == OWN_UNITS:
        return row.attributes
    flags = {"headline": int(row.headline), "larger_is_worse": int(row.larger_is_worse)}
    return row.attributes | flags | {"analysis": str(row.prefix).removesuffix("_")}


def declared(name: Any, attrs: Mapping[Any, Any]) -> Quantity:
    """Of a variable with these attributes. A user's may bear the name of a built-in result that its study lacks."""
    if "analysis" in attrs:
        return Quantity(
            attrs["long_name"],
            attrs["units"],
            headline=bool(attrs["headline"]),
            larger_is_worse=bool(attrs["larger_is_worse"]),
            words=attrs["long_name"],
            prefix=f"{attrs['analysis']}_",
            is_own=True,
            may_be_nan=True,
        )
    if attrs.get("units") == OWN_UNITS:
        return Quantity(name, OWN_UNITS, headline=True, is_own=True, may_be_nan=True)
    return next((own.outputs[name] for own in BUILT_IN if name in own.outputs), None) or replace(
        quantity(name), headline=False
    )


def meaning_of(values: xr.DataArray) -> Quantity:
    return declared(values.name, values.attrs)


def maker_of(name: str, attrs: Mapping[Any, Any], dims: Iterable[Any]) -> Declaration:
    """The analysis whose status vouches for a variable. One of a study's `quantities` shows it by its dimensions."""
    for suffix in ("status", "failure", "device", "warnings"):
        if (name == suffix or name.endswith(f"_{suffix}")) and not declared(name, attrs).is_own:
            return with_prefix(name.removesuffix(suffix))
    if (prefix := declared(name, attrs).prefix) is not None:
        return with_prefix(prefix)
    return LOAD_PATH if "load" in dims else IMAGE


def words_for(name: str, results: xr.Dataset) -> str:
    """Only under uniaxial stress is the elastic slope Young's modulus."""
    if name == MODULUS and "direction" in results.coords and results["direction"].isnull().any():
        return "the elastic modulus"
    return declared(name, results[name].attrs if name in results else {}).words or name
