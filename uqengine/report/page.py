"""The report: one page that needs no other file."""

import itertools
import os
from collections.abc import Mapping
from importlib.resources import files
from pathlib import PureWindowsPath
from typing import Any

import jinja2

from uqengine.files import check_output, replacing
from uqengine.report import answer, tables
from uqengine.report.figures import Gallery
from uqengine.store.location import Location
from uqengine.store.reader import open_groups
from uqengine.studies.diagnostics import warnings_about
from uqengine.studies.findings import Findings
from uqengine.studies.study_file import as_toml

_SUFFIXES = (".html", ".htm")
_MOST_FAILURES = 50


def _study_file(findings: Findings) -> str:
    """Scans lose the folders that they share: a page that is handed on need not show anyone's."""
    study = {name: value for name, value in findings.study.items() if name != "quantities"}
    if calibration := study["calibration"]:
        paths = [PureWindowsPath(scan["path"]).parts for scan in calibration["scans"]]
        shared = max(depth for depth in range(min(map(len, paths))) if len({parts[:depth] for parts in paths}) == 1)
        scans = [
            scan | {"path": "/".join(parts[shared:])} for scan, parts in zip(calibration["scans"], paths, strict=True)
        ]
        study["calibration"] = calibration | {"scans": scans}
    return as_toml(study)


def _functions(study: Mapping[str, Any]) -> list[str]:
    """The user's own, which a study file cannot hold."""
    has_objective = isinstance((study.get("design") or {}).get("objective"), str)
    return [*study.get("quantities", ()), *(["objective"] if has_objective else [])]


def _contents(findings: Findings, name: str) -> dict[str, Any]:
    gallery, study, attrs = Gallery(findings), findings.study, findings.results.attrs
    parts = (
        tables.summary,
        tables.design,
        tables.worst_cases,
        tables.limits,
        tables.grid_error,
        tables.fits,
        tables.parameters,
    )
    return {
        "title": findings.settings.title or f"Stiffness and strength: {name}",
        "unit": findings.settings.unit,
        "samples": findings.results.sizes["sample"],
        "shape": " × ".join(map(str, study["shape"])),
        "answer": answer.paragraphs(findings),
        "trust": answer.trust(findings),
        "warnings": warnings_about(findings),
        "unfinished": any(tally.not_run for tally in findings.tallies),
        "tables": [table for table in (part(findings) for part in parts) if table.rows],
        "sections": gallery.sections(),
        "point": gallery.point,
        "tallies": findings.tallies,
        "failures": list(itertools.islice(findings.failures(), _MOST_FAILURES)),
        "failure_count": findings.failure_count,
        "study_file": _study_file(findings),
        "functions": _functions(study),
        "model": as_toml({"model": findings.model}) if findings.model and findings.model != study["model"] else "",
        "checksums": attrs["scan_checksums"],
        "versions": [attrs["versions"], *attrs.get("resumed_with", ())],
    }


def write_report(
    store: str | os.PathLike[str], path: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None
) -> None:
    """Saves a study's answer, figures, failures and recipe as one HTML page. The study may still be running.

    Args:
        store: A path, or an fsspec URL.
        path: Ends in .html. A file of this name is replaced.
        storage_options: For fsspec, if the store is a URL.

    Example:
        >>> uq.write_report("rock.zarr", "report.html")
    """
    check_output(path, _SUFFIXES)
    location = Location.of(store, storage_options)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string(files("uqengine.report").joinpath("page.html").read_text("utf-8"))
    text = template.render(_contents(Findings(open_groups(location)), PureWindowsPath(str(location)).name))
    with replacing(path, _SUFFIXES) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")
