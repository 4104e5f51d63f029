"""Whether a store holds the study that is to run."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from uqengine.calibration.fitting import FitSettings

_DEFAULTS = json.loads(FitSettings().model_dump_json()) | {"variation": "none"}
"""Of a calibration's settings, which an older store may lack."""
_ADDITIONS = ("resolution", "multifidelity")
"""These add groups of their own, so a store that lacks them may gain them."""


def _differences(old: Any, new: Any, path: str = "") -> Iterator[str]:
    if (
        isinstance(old, list)
        and isinstance(new, list)
        and len(old) == len(new)
        and all(isinstance(v, dict) for v in old)
    ):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            yield from _differences(old.get(key), new.get(key), f"{path}.{key}")
    elif old != new and not (old is None and new == {}):
        yield f"{path[1:]} is {old!s:.40} there and {new!s:.40} here"


def _identity(attrs: Mapping[str, Any], prepared: bool) -> dict[str, Any]:
    """What decides the results. Scans count by content, and more samples or iterations only add to them."""
    study = json.loads(attrs["study"]) | dict.fromkeys(("samples", "precision", "report"))
    study["solver"]["max_iterations"] = None
    study["sweep order"] = list(study.get("sweep", ()))
    if calibration := study["calibration"]:
        settings = {name: (_DEFAULTS | calibration)[name] for name in _DEFAULTS}
        study["calibration"] = settings | {"scans": attrs["scan_checksums"]}
    for name in ("calibration", "design"):
        if study.get(name):
            study[name] |= {"max_iterations": None} | ({} if prepared else {"tolerance": None})
    return dict(study)


def differences(stored: Mapping[str, Any], ours: Mapping[str, Any]) -> list[str]:
    """Between two sets of root attributes, in words."""
    old, new = (_identity(attrs, prepared="model" in stored) for attrs in (stored, ours))
    return list(_differences(old, new | {name: None for name in _ADDITIONS if not old.get(name)}))
