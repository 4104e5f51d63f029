"""All that older stores need. The rest of the code sees today's format.

Format 1 has no checksums. Formats 1 and 2 lack the attributes that `completed` adds, and hold their attributes
unencoded. A resumed store keeps to the defaults with which it was begun, so that it never mixes results.

It also keeps its `reading_version`, and gets its scans and drawings as they were read then. The readers may not import
the store, so their former behaviour stands in `scans.legacy` and `microstructure.drawings.legacy`.
"""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from uqengine.analyses.declaration import Declaration, Status
from uqengine.analyses.image import IMAGE
from uqengine.definition import Definition
from uqengine.errors import InputError
from uqengine.mechanics.materials.tabulated import Datasheet
from uqengine.microstructure.model import box_size
from uqengine.microstructure.multiphase import MultiPhase
from uqengine.microstructure.parameters import with_parameters
from uqengine.microstructure.resampling.model import Resampled
from uqengine.microstructure.resampling.scanned import REQUEST
from uqengine.microstructure.structures.surface import Surface, Triangles
from uqengine.store.chunks import read_or_blank, regions
from uqengine.store.roles import ROLES, SAMPLES, SCANS
from uqengine.store.schema import FORMAT_VERSION
from uqengine.variables import MODULUS
from uqengine.voxels.boundary import Seam
from uqengine.voxels.grid import checksum
from uqengine.voxels.lengths import Millimetres
from uqkernels.arrays import Array

Settings = TypeVar("Settings", bound=Definition)
ReadScans = Callable[..., list[xr.DataArray]]
"""`studies.sources.read_for_resampling`, which the store may not import."""
_REPAIRED_DRAWINGS = 3
"""The reading version since which they are."""
_MOST_SCANS = 8
_BRITTLE = 0.05
_TOTAL_ELONGATION = "elongation"
_FORMER_TOLERANCE = 1e-3
"""The solver's default in the releases, which never relaxed it."""
_FORMER_DEFAULTS = {"boundary": "periodic"}
"""Of the settings whose present default corrects a wrong result."""


class _DatasheetOfTotalElongation(Datasheet):
    """Before format 3, the elongation was taken as the total strain."""

    def _final_strain(self) -> float:
        return self.elongation


def lacks_checksums(attrs: Mapping[str, Any]) -> bool:
    return bool(attrs["format_version"] < 2)


def is_older(attrs: Mapping[str, Any]) -> bool:
    return bool(attrs["format_version"] < FORMAT_VERSION)


def completed(path: str, attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """A group's attributes, with what an earlier version did not write."""
    if path not in ROLES:
        return dict(attrs)
    lacking: dict[str, Any] = {"boundary": "periodic"}
    if path != SAMPLES:
        return lacking | ROLES[path]._asdict() | dict(attrs)
    study = json.loads(attrs["study"])
    lacking |= {"reading_version": 1, "scan_warnings": [], "revisions": {}, "solid": {}, "box_size": None}
    lacking |= {"boxes_scanned": len(attrs["scan_checksums"]), "scan_volume": 1.0, "families": []}
    lacking |= {"scan_parts": [], "tests": [], "correction": [], "groups": [], "began_extrapolating": False}
    kept = [name for name in _FORMER_DEFAULTS if name not in study]
    has_datasheet = any(material["kind"] == "datasheet" for material in study["materials"].values())
    # A migration records its format before the rest, so the revisions tell whether it is complete.
    elongation = [_TOTAL_ELONGATION] if has_datasheet and "revisions" not in attrs else []
    found = lacking | dict(attrs) | {"kept_defaults": [*attrs.get("kept_defaults", ()), *kept, *elongation]}
    if kept or "budget" not in study:
        found["study"] = json.dumps({"budget": False, **_FORMER_DEFAULTS} | study)
    return found


def _unrepaired(part: Any) -> Any:
    """A drawing as earlier releases read it. Any other structure stays as it is."""
    if not isinstance(part, Surface) or (drawing := part.mesh.drawing).released is None:
        return part
    cell, warnings = part.mesh.cell, part.mesh.cell.warnings
    if cell.solid != drawing.released or cell.has_thin_walls:
        differs = (
            "this store keeps its drawing as it was read when it began, but today's reading of "
            f"{drawing.path or 'the mesh'} differs; run the study into a new store to correct it"
        )
        warnings = (differs, *warnings)
    former = replace(drawing, solid=drawing.released, warnings=warnings, is_as_released=True)
    return part.replace(mesh=Triangles(path=drawing.path, drawing=former))


def _with_unrepaired_drawings(study: Settings) -> Settings:
    model, drawing = dict(study)["model"], dict(study)["drawing"]
    if isinstance(model, MultiPhase):
        model = model.replace(fields=[*map(_unrepaired, model.fields)])
    elif isinstance(model.structure, Surface):
        model = model.replace(structure=_unrepaired(model.structure))
    return study.replace(model=model, drawing=_unrepaired(drawing))


def read_again(model: Resampled, version: int, read: ReadScans) -> Resampled:
    """With its scans as this version reads them. Only those from a study file say how they were asked for."""
    requests = [scan.attrs.get(REQUEST) for scan in model.scans]
    if not (request := requests[0]) or requests.count(request) != len(requests) or request["version"] == version:
        return model
    if len(request["tables"]) != len(requests):
        return model
    structure, size = model.structure, box_size(model)
    if structure is not None and size:  # The scans' pitch has turned these into fractions of the box, and may change.
        lengths = request["lengths"].items()
        stated = {name: Millimetres(mm) for name, mm in lengths if structure.parameters.get(name) == mm / size}
        structure = with_parameters(structure, stated)
    scans = read(request["tables"], request["shared"], structure, request["partial_volume"], version)
    return model.replace(scans=scans, structure=structure)


def as_begun(study: Settings, stored: Mapping[str, Any], read: ReadScans) -> Settings:
    """The study with its store's reading, and with those of its defaults that it does not itself depart from."""
    if stored["reading_version"] < _REPAIRED_DRAWINGS:
        study = _with_unrepaired_drawings(study)
    if isinstance(model := dict(study)["model"], Resampled):
        study = study.replace(model=read_again(model, stored["reading_version"], read))
    kept = [name for name in stored["kept_defaults"] if name in _FORMER_DEFAULTS]
    untouched = [name for name in kept if getattr(study, name) == type(study).model_fields[name].default]
    changes: dict[str, Any] = {name: _FORMER_DEFAULTS[name] for name in untouched}
    solver = dict(study)["solver"]
    if solver.tolerance is None and json.loads(stored["study"])["solver"]["tolerance"] == _FORMER_TOLERANCE:
        changes["solver"] = solver.replace(tolerance=_FORMER_TOLERANCE)
    if _TOTAL_ELONGATION in stored["kept_defaults"]:
        changes["materials"] = {
            label: _DatasheetOfTotalElongation(**dict(solid)) if isinstance(solid, Datasheet) else solid
            for label, solid in dict(study)["materials"].items()
        }
    return study.replace(**changes)


def since_reading_changed(kept: Sequence[xr.DataArray], read_today: Callable[[], Sequence[xr.DataArray]]) -> list[str]:
    """What a new store would be told of the scans, and whether it would get others."""
    keeps, remedy = "this store keeps its scans as they were read when it began", "run the study into a new store"
    try:
        today = read_today()
    except InputError as error:
        return [f"{keeps}, but today's reading refuses one ({error}); correct that, and {remedy}"]
    found = [f"in {scan.attrs['source']}, {text}" for scan in today for text in scan.attrs.get("warnings", ())]
    old = set(map(checksum, kept))
    if changed := dict.fromkeys(scan.attrs["source"] for scan in today if checksum(scan) not in old):
        found.insert(0, f"{keeps}, but today's reading of {', '.join(changed)} differs; {remedy} to correct it")
    return found


def former_default_warnings(groups: Mapping[str, xr.Dataset]) -> Iterator[str]:
    """Where a default that the store keeps gives a wrong result."""
    kept = groups[SAMPLES].attrs["kept_defaults"]
    solids = json.loads(groups[SAMPLES].attrs["study"])["materials"].values()
    if _TOTAL_ELONGATION in kept and any(solid.get("elongation", 1) < _BRITTLE for solid in solids):
        yield (
            "This store was begun when a datasheet's elongation was taken as total strain, and it keeps that "
            "definition. At such a small elongation, the solid's flow stress rises several percent too fast. "
            "Run the study again with a new store."
        )
    if "boundary" not in kept or SCANS not in groups:
        return
    scans = groups[SCANS]
    written = np.flatnonzero(scans[IMAGE.status] == Status.DONE)[:_MOST_SCANS]
    images = (scans["phase"][number].values for number in written)
    if any(Seam(image, axis).stands_out for image in images for axis in range(image.ndim)):
        yield (
            "This store was begun when every scan was taken as periodic, and it keeps that assumption. But its scans' "
            "faces do not match, so the scans can come out several times too soft, and the fit is biased. "
            "Run the study again with a new store, which will mirror them."
        )


def must_be_filled(name: str, chunk: Array, analysis: Declaration, arrays: Mapping[str, Any]) -> bool:
    """At its first entry, wherever its solve is done. Without checksums, only such a blank shows a lost chunk."""
    if name == MODULUS and np.isnan(chunk).all():  # Some loads have none, but those with a direction do.
        return bool(np.any(np.abs(read_or_blank(arrays["direction"], next(regions(arrays["direction"])))) > 0))
    if name not in analysis.outputs:
        return name == analysis.device
    return chunk.dtype.kind == "f" and not analysis.outputs[name].may_be_nan
