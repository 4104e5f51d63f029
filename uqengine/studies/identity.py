"""Whether a store holds the study that is to run."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from uqengine.grid import Grid
from uqengine.microstructure.structures.voxels import PackedImage
from uqengine.studies.sources import ScanSource
from uqengine.studies.study import Study

_ADDITIONS = ("resolution", "multifidelity")
"""These add groups of their own, so a store that lacks them may gain them."""


def _by_key(value: Any) -> Any:
    is_tables = isinstance(value, list) and value and all(isinstance(entry, dict) for entry in value)
    return dict(enumerate(value)) if is_tables else value


def _differences(old: Any, new: Any, chosen: Any, path: str = "") -> Iterator[str]:
    """`chosen` is `new` without its defaults. A setting that is younger than the store had its default there."""
    old, new, chosen = _by_key(old), _by_key(new), _by_key(chosen) or {}
    if isinstance(old, dict) and isinstance(new, dict):
        for key in (key for key in {**old, **new} if key in old or key in chosen):
            yield from _differences(old.get(key), new.get(key), chosen.get(key), f"{path}.{key}")
    elif old != new:
        yield f"{path[1:]} is {old!s:.40} there and {new!s:.40} here"


def _unpacked(table: dict[str, Any]) -> Any:
    """Builds of zlib differ in how they pack one image."""
    is_image = table.keys() == PackedImage.model_fields.keys()
    return table | {"bits": hashlib.sha256(PackedImage(**table).solid().tobytes()).hexdigest()} if is_image else table


def _identity(text: str, checksums: Sequence[str], usually_free: list[str], prepared: bool) -> dict[str, Any]:
    """What decides the results. Scans count by content, and more samples, baselines or iterations only add to them."""
    study = json.loads(text, object_hook=_unpacked) | dict.fromkeys(("samples", "baselines", "precision", "report"))
    study["solver"]["max_iterations"] = None
    study["spacing"] = Grid.of(study["shape"], study.get("spacing")).spacing
    study["fields"] = sorted(set(study["fields"]))
    study["sweep order"] = list(study.get("sweep", ()))
    if calibration := study["calibration"]:
        calibration |= dict.fromkeys(ScanSource.model_fields)
        calibration |= {"scans": list(checksums), "free": calibration["free"] or usually_free}
    for name in ("calibration", "design"):
        if study.get(name):
            study[name] |= {"max_iterations": None} | ({} if prepared else {"tolerance": None})
    return dict(study)


def differences(stored: Mapping[str, Any], study: Study, checksums: Sequence[str]) -> list[str]:
    """Between a store, by its root attributes, and a study whose scans have these checksums. In words."""
    settled = study.model._usually_free, "model" in stored
    old = _identity(stored["study"], stored["scan_checksums"], *settled)
    new = _identity(study.model_dump_json(), checksums, *settled)
    new |= {name: None for name in _ADDITIONS if not old.get(name)}
    return list(_differences(old, new, json.loads(study.model_dump_json(exclude_defaults=True))))
