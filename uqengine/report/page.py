"""The report: one self-contained HTML page."""

import copy
import itertools
import json
import os
import re
from collections.abc import Mapping
from importlib.resources import files
from pathlib import PureWindowsPath
from typing import Any

import jinja2
from markupsafe import Markup, escape

from uqengine.files import PAGES, check_output, replacing
from uqengine.report import answer
from uqengine.report.figures import Gallery
from uqengine.report.tables import computation, layers, prediction
from uqengine.store.location import Location
from uqengine.store.reader import open_groups
from uqengine.studies.diagnostics import warnings_about
from uqengine.studies.findings import Findings
from uqengine.studies.prediction.advice import next_steps
from uqengine.studies.study import Draft
from uqengine.studies.study_file import as_toml

_MOST_FAILURES = 50


def _study_file(findings: Findings) -> str:
    """The study file, without the folders that its paths have in common, which may be private."""
    tables = json.loads(findings.results.attrs["study"])
    return as_toml(_without_folders({name: value for name, value in tables.items() if name in Draft.model_fields}))


def _sampled_model(findings: Findings) -> str:
    """Empty unless a calibration or a design has changed it."""
    attrs = findings.results.attrs
    model = json.loads(attrs.get("model", "null"))
    is_changed = model and model != json.loads(attrs["study"])["model"] and not findings.study.model.is_resampled
    return as_toml(_without_folders({"model": model})) if is_changed else ""


def _without_folders(study: Any) -> Any:
    tables, waiting = [], [study := copy.deepcopy(study)]
    while waiting:
        if isinstance(entry := waiting.pop(), dict) and isinstance(entry.get("path"), str):
            tables.append(entry)
        waiting += entry.values() if isinstance(entry, dict) else entry if isinstance(entry, list) else []
    paths = [(table, PureWindowsPath(table["path"])) for table in tables]
    for is_absolute in (False, True):
        alike = [(table, path.parts or ("",)) for table, path in paths if bool(path.anchor) == is_absolute]
        depths = range(min((len(parts) for _, parts in alike), default=0))
        shared = max((depth for depth in depths if len({parts[:depth] for _, parts in alike}) == 1), default=0)
        for table, parts in alike:
            table["path"] = "/".join(parts[max(shared, is_absolute) :])
    return study


def _with_code(message: str) -> Markup:
    """Escapes a message, and shows the keys and commands that it has in backticks as code."""
    return Markup(re.sub(r"`([\w =.]+)`", r"<code>\1</code>", str(escape(message))))


def _contents(findings: Findings, name: str) -> dict[str, Any]:
    gallery, study, attrs = Gallery(findings), findings.study, findings.results.attrs
    first = (
        prediction.against_tests,
        prediction.errors,
        prediction.variability,
        prediction.shares,
        computation.design,
        prediction.limits,
    )
    last = (computation.summary, computation.grid_error, computation.fits, computation.parameters)
    steps = next_steps(findings) if findings.has_results else []
    stacked = f"{study.boxes:g} stacked boxes, each of {' × '.join(map(str, study.shape))}"
    return {
        "title": findings.settings.title or f"Stiffness and strength: {name}",
        "unit": findings.settings.unit,
        "samples": findings.results.sizes["sample"],
        "shape": " × ".join(map(str, study.shape)) if study.boxes == 1 else stacked,
        "box": findings.box,
        "answer": answer.paragraphs(findings),
        "trust": answer.trust(findings),
        "warnings": warnings_about(findings),
        "unfinished": any(tally.not_run for tally in findings.tallies),
        "answer_table": prediction.answer(findings),
        "validation": answer.validation(findings),
        "to_design_with": answer.to_design_with(findings) if findings.has_results else [],
        "design_table": prediction.design_values(findings),
        "best_step": steps[:1],
        "next_steps": steps[1:],
        "tails": prediction.worst_cases(findings),
        "first_tables": [table for table in (part(findings) for part in (layers.layers, *first)) if table.rows],
        "last_tables": [table for table in (part(findings) for part in last) if table.rows],
        "opening": gallery.opening(),
        "folded": gallery.folded(),
        "sections": gallery.sections(),
        "point": gallery.point,
        "tallies": findings.tallies,
        "failures": list(itertools.islice(findings.failures(), _MOST_FAILURES)),
        "failure_count": findings.failure_count,
        "study_file": _study_file(findings),
        "functions": study.functions,
        "model": _sampled_model(findings),
        "checksums": attrs["scan_checksums"],
        "versions": [attrs["versions"], *attrs.get("resumed_with", ())],
    }


def write_report(
    store: str | os.PathLike[str], path: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None
) -> None:
    """Writes a study's report as one self-contained HTML page.

    The page has the prediction, the figures, any failures, and a study file that reproduces it. The study may still be
    running.

    Args:
        store: The study's store, as a path or an fsspec URL.
        path: The file to write, which must end in .html. An existing file is replaced.
        storage_options: Options for fsspec, if the store is a URL.

    Example:
        >>> uq.write_report("rock.zarr", "report.html")
    """
    check_output(path, PAGES)
    location = Location.of(store, storage_options)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["with_code"] = _with_code
    template = environment.from_string(files("uqengine.report").joinpath("page.html").read_text("utf-8"))
    text = template.render(_contents(Findings(open_groups(location)), PureWindowsPath(str(location)).name))
    with replacing(path, PAGES) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")
