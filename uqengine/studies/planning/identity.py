"""Whether a store holds the study that is to run. Each setting says beside its definition what may change."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from uqengine.definition import Definition, OnResume
from uqengine.microstructure.model import usually_free
from uqengine.microstructure.sampling import checked_fittable
from uqengine.microstructure.structures.voxels import PackedImage
from uqengine.studies.study import Study
from uqengine.voxels.grid import Grid


def _by_key(value: Any) -> Any:
    is_tables = isinstance(value, list) and value and all(isinstance(entry, dict) for entry in value)
    return dict(enumerate(value)) if is_tables else value


def _differences(old: Any, new: Any, chosen: Any, path: str = "") -> Iterator[str]:
    """`chosen` is `new` without its defaults. A setting that is younger than the store had its default there."""
    old, new, chosen = _by_key(old), _by_key(new), _by_key(chosen) or {}
    if isinstance(old, dict) and isinstance(new, dict):
        for key in (key for key in {**old, **new} if key in old or key in chosen):
            yield from _differences(old.get(key), new.get(key), chosen.get(key), f"{path}.{key}")
    elif old != new and path.endswith(".checksum"):
        yield f"the file of {path[1:].removesuffix('.checksum')} has changed, or this version reads it differently"
    elif old != new:
        yield f"{path[1:]} is {old!s:.40} there and {new!s:.40} here"


def _unpacked(table: dict[str, Any]) -> Any:
    """A file counts by its checksum, wherever it is. Builds of zlib differ in how they pack an image."""
    if "checksum" in table:
        return {"checksum": table["checksum"]}
    is_image = table.keys() == PackedImage.model_fields.keys()
    return table | {"bits": hashlib.sha256(PackedImage(**table).solid().tobytes()).hexdigest()} if is_image else table


def _plain(text: str, free_by_default: list[str]) -> dict[str, Any]:
    """One spelling of a study."""
    study = json.loads(text, object_hook=_unpacked)
    study["spacing"] = Grid.of(study["shape"], study.get("spacing")).spacing
    study["fields"] = sorted(set(study["fields"]))
    study["sweep order"] = list(study.get("sweep", ()))
    if calibration := study["calibration"]:
        calibration["free"] = calibration["free"] or free_by_default
    return dict(study)


def _blank_what_may_change(settings: Definition, old: dict[str, Any], new: dict[str, Any], is_prepared: bool) -> None:
    for name, field in type(settings).model_fields.items():
        is_free = (
            OnResume.MAY_CHANGE in field.metadata
            or (OnResume.MAY_BE_ADDED in field.metadata and not old.get(name))
            or (OnResume.MAY_CHANGE_UNTIL_SAMPLED in field.metadata and not is_prepared)
        )
        if is_free:
            old[name] = new[name] = None
        elif OnResume.MAY_GAIN_ENTRIES in field.metadata:
            old[name] = {entry["name"]: entry for entry in old.get(name, ())}
            new[name] = {entry["name"]: entry for entry in new[name] if entry["name"] in old[name]}
        elif isinstance(part := getattr(settings, name), Definition) and isinstance(old.get(name), dict):
            _blank_what_may_change(part, old[name], new[name], is_prepared)


def differences(stored: Mapping[str, Any], study: Study, checksums: Sequence[str]) -> list[str]:
    """Between a store, by its root attributes, and a study whose scans have these checksums. In words."""
    free = usually_free(checked_fittable(study.model)) if study.calibration else []
    old, new = (_plain(text, free) for text in (stored["study"], study.model_dump_json()))
    _blank_what_may_change(study, old, new, is_prepared="model" in stored)
    if old["calibration"] and new["calibration"]:  # Scans count by their content.
        old["calibration"]["scans"], new["calibration"]["scans"] = list(stored["scan_checksums"]), list(checksums)
    return list(_differences(old, new, json.loads(study.model_dump_json(exclude_defaults=True))))
