"""The root's attributes, in a form that NetCDF can hold too, so that plain xarray can save a store with `to_netcdf`."""

import json
from collections.abc import Mapping
from typing import Any

_ENCODED = "json_attributes"
"""Lists those that are stored as JSON text."""


def _is_plain(value: Any) -> bool:
    entries = value if isinstance(value, list) else [value]
    return all(isinstance(entry, str | int | float) and not isinstance(entry, bool) for entry in entries)


def encoded(attrs: Mapping[str, Any]) -> dict[str, Any]:
    texts = {name: json.dumps(value) for name, value in attrs.items() if not _is_plain(value)}
    return {**attrs, **texts, _ENCODED: " ".join(sorted(texts))} if texts else dict(attrs)


def decoded_attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    names = str(attrs.get(_ENCODED, "")).split()
    return {name: json.loads(value) if name in names else value for name, value in attrs.items() if name != _ENCODED}
