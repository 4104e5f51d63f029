"""Commands on one image."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import click

from uqengine.cli import experiments, options


def structure_named(name: str) -> Any:
    import uqengine as uq
    from uqengine.definition import suggestion
    from uqengine.studies.study_file import read_structure

    lattices = {kind.__name__.lower(): kind for kind in (uq.Octet, uq.BCC, uq.FCC, uq.Kelvin, uq.Diamond)}
    sheets = {
        "gyroid": "gyroid",
        "primitive": "primitive",
        "diamond-sheet": "diamond",
        "iwp": "iwp",
        "neovius": "neovius",
    }
    if (word := name.lower()) in lattices:
        return lattices[word](thickness=0.1)
    if word in sheets:
        return uq.TPMS(surface=sheets[word], level=0.5)
    if "." not in word:
        raise uq.InputError(f"--align: {name!r} is unknown; {suggestion(name, [*lattices, *sheets])}")
    return read_structure(name) if word.endswith(".toml") else uq.Surface(mesh=name)


def _show_alignment(path: str, name: str, chosen: Any, picture: str | None) -> None:
    import math

    from uqengine.alignment.aligning import aligned
    from uqengine.cli import display
    from uqengine.microstructure.structures.surface import Surface, joint_warnings
    from uqengine.voxels.copies import COPIES

    structure = structure_named(name)
    scan = aligned(path, structure, chosen, picture, either_form="." not in name).read()
    facts, unit = scan.attrs, scan.attrs["unit"] or "(no unit stated)"
    cells = display.by(facts["cells"])
    if COPIES in facts:
        cells = f"{math.prod(facts['cells']) - len(facts[COPIES])} in a box of {cells}"
    rows = {
        "whole cells": f"{cells}, in {display.by(scan.shape)} voxels",
        "pitch": f"{' × '.join(f'{edge:.4g}' for edge in facts['pitch'])} {unit}",
        "rotation": ", ".join(f"{angle:.2f}°" for angle in facts["rotation"])
        + (" about x, y, z" if scan.ndim == 3 else ""),
        "first corner": f"{', '.join(f'{at:.4g}' for at in facts['corner'])} {unit}",
        "match": f"{facts['match']:.2f}",
        "solid": facts["solid"],
        "solid fraction": f"{facts['solid_fraction']:.4f}",
        "notes": facts["notes"],
    }
    for title, text in rows.items():
        if text:
            display.say(f"{title:<16}{text}")
    display.warnings(facts.get("warnings", ()))
    if isinstance(structure, Surface):
        display.warnings(joint_warnings(structure))


@click.command()
@click.argument("path", metavar="SCAN|TEST")
@click.option(
    "--picture",
    "-o",
    metavar="FILE.png",
    help="Save a picture of the slices and the histogram, the cells that were found, or the test curve.",
)
@click.option(
    "--align",
    metavar="KIND|FILE",
    help="Find the unit cells of a lattice. Give its kind (octet, bcc, gyroid, …), a drawing, or a study file.",
)
@options.scan
@experiments.lab_options
def inspect(path: str, picture: str | None, align: str | None, **reading: Any) -> None:
    """Show how a scan or a lab test is read.

    For a scan, it also checks whether the solid has a load path along each axis.
    """
    if experiments.wants_test(path, options.given(reading | {"align": align})):
        experiments.show_test(path, picture, options.given(reading))
        return

    import numpy as np

    from uqengine.cli import display
    from uqengine.mechanics.diagnostics import LEAST_MEMBER_WIDTH, thin_warning
    from uqengine.report.wording import number
    from uqengine.scans.checks.connectivity import connectivity
    from uqengine.scans.checks.sensitivity import fractions_nearby
    from uqengine.scans.io.options import ScanOptions
    from uqengine.scans.reading import Reading
    from uqengine.voxels.boundary import choose_boundary
    from uqengine.voxels.grid import distinct, member_width, unpack, voxel_size

    chosen = ScanOptions(**options.given(reading))
    if align:
        _show_alignment(path, align, chosen, picture)
        return
    scan, found = Reading(path, chosen).with_histogram()
    facts, spacing, image = scan.attrs, voxel_size(scan), unpack(scan)[0]
    boundary, warnings = choose_boundary("auto", image, "scan"), list(facts.get("warnings", ()))
    rows = {
        "in the file": f"{display.by(facts['file_shape'])} voxels along {', '.join(map(str, scan.dims))}",
        "stored as": f"[{', '.join(facts['axes'])}]",
        "as read": f"{display.by(scan.shape)} voxels",
        "voxel size": f"{display.by(spacing)} {facts['unit'] or '(no unit stated)'}",
        "values": f"{found.values[0]:g} to {found.values[-1]:g}"
        + (f", {len(found.values)} different" if found.exact else ""),
    }
    if "solid" in facts:
        pieces = connectivity(image > 0, boundary)
        floating = image[pieces.floating].sum(dtype=float) / image.sum(dtype=float)
        if (width := member_width(image)) < LEAST_MEMBER_WIDTH:
            warnings.append(thin_warning(width))
        rows |= {
            "threshold": number(facts.get("threshold", np.nan), 6),
            "solid": facts["solid"],
            "solid fraction": f"{facts['solid_fraction']:.4f}",
            "pieces": f"{pieces.pieces}; the largest holds {100 * pieces.largest_share:.2f} % of the solid",
            "floating solid": f"{100 * floating:.3g} % of the solid",
            "load path": ", ".join(
                f"{axis}: {'yes' if path else 'NO'}" for axis, path in zip(scan.dims, pieces.load_paths, strict=True)
            ),
        }
    else:
        rows |= {f"label {label}": f"{np.mean(scan.values == label):.4f}" for label in distinct(scan.values, 64)[:64]}
    rows["boundary"] = boundary.words
    if picture:
        from uqengine.scans.picture import save_picture

        save_picture(scan, found, picture)
    for name, text in (rows | ({"notes": facts["notes"]} if facts["notes"] else {})).items():
        display.say(f"{name:<16}{text}")
    if "solid" in facts:
        varied, fractions = fractions_nearby(scan, found, chosen)
        display.say()
        display.table([varied, *fractions], [["solid fraction", *(f"{value:.4f}" for value in fractions.values())]])
    display.warnings(warnings)


@click.command()
@click.argument("study_file", metavar="STUDY.toml")
@click.argument("path", metavar="IMAGE")
@click.option(
    "-o",
    "--output",
    metavar="FILE.csv",
    help="Save the stress–strain curves, or the stiffness matrix if there are no loads.",
)
@click.option("--stiffness", is_flag=True, help="Also compute the 6×6 stiffness matrix.")
@options.boundary
@options.scan
@options.device
def solve(
    study_file: str, path: str, output: str | None, stiffness: bool, boundary: str | None, device: str, **reading: Any
) -> int:
    """Solve one image with the materials and loads of a study file.

    The image is segmented into solid (1) and void (0), unless the materials name other labels.
    """
    import xarray as xr

    import uqengine as uq
    from uqengine.analyses.load_path import LOAD_PATH, LoadPathAnalysis, specimen_size
    from uqengine.analyses.one_image import as_dataset, case_of, solved_with_device
    from uqengine.analyses.stiffness import STIFFNESS, Stiffness
    from uqengine.cli import display
    from uqengine.files import check_output
    from uqengine.mechanics.diagnostics import image_warnings
    from uqengine.mechanics.problem.loads import compresses, step_count
    from uqengine.mechanics.problem.slenderness import slenderness_warning
    from uqengine.mechanics.problem.supports import support_for
    from uqengine.report.wording import number
    from uqengine.resources import select_device
    from uqengine.scans.checks.artefacts import END_PLATES
    from uqengine.scans.segmentation.examination import UNFILLED
    from uqengine.store.schema import load_directions
    from uqengine.studies.study_file import read_draft
    from uqengine.variables import FINAL_STRESS, MODULUS, STRENGTH
    from uqengine.voxels.grid import voxel_size

    if path.lower().endswith(".toml") and not study_file.lower().endswith(".toml"):
        study_file, path = path, study_file
    draft: Any = read_draft(study_file, "materials")
    if output:
        check_output(output, (".csv",))
    image = _image_for(draft, path, options.given(reading))
    case = case_of(image, draft.materials, boundary or draft.boundary, device=device, settings=dict(draft.solver))
    body = case.body
    stiffness = stiffness or draft.stiffness or not draft.loads
    if stiffness and body.boundary.has_platens:
        raise uq.InputError(
            "the stiffness matrix cannot be computed between platens; give only loads along one axis, or use another "
            "boundary"
        )
    body.assignment.for_labels(body.labels)
    for load in draft.loads:
        support_for(body, load)
    display.say(f"{display.scan_line(path, image)}; solving on {select_device(device).name}")
    display.say(f"Boundary: {body.boundary.words}\n")

    results: dict[str, Mapping[str, Any]] = {}
    datasets: dict[str, xr.Dataset] = {}
    labels = list(load_directions(draft.loads))
    with display.progress_bars() as bars:
        if stiffness:
            bar = bars.add_task("stiffness", total=1)
            results["stiffness"] = solved_with_device(Stiffness(), case)
            datasets["stiffness"] = as_dataset(STIFFNESS, Stiffness(), case, results["stiffness"])
            bars.advance(bar)
        for label, load in zip(labels, draft.loads, strict=True):
            analysis = LoadPathAnalysis(steps=step_count(load))
            advance = partial(bars.advance, bars.add_task(label, total=analysis.steps))
            results[label] = solved_with_device(analysis, replace(case, load=load, on_step=advance))
            datasets[label] = as_dataset(LOAD_PATH, analysis, case, results[label]).expand_dims(load=[label])

    if stiffness:
        display.stiffness(datasets["stiffness"]["stiffness"].assign_attrs(dimensions=case.grid.ndim))
    if labels:
        rows = {
            label: {MODULUS: own[MODULUS], STRENGTH: own[STRENGTH], FINAL_STRESS: own["stress"][-1]}
            | specimen_size(own["specimen"], voxel_size(image))
            for label, own in results.items()
            if label in labels
        }
        columns = ["load", *next(iter(rows.values()))]
        display.table(columns, ([label, *(number(value, 5) for value in row.values())] for label, row in rows.items()))
    if output:
        table = (
            xr.concat([datasets[label] for label in labels], "load", join="outer") if labels else datasets["stiffness"]
        )
        uq.write_table(table.assign(boundary=body.boundary.words), output)
    harmless = (UNFILLED, END_PLATES) if body.boundary.has_platens else ()
    as_read = [text for text in image.attrs.get("warnings", ()) if not any(words in text for words in harmless)]
    slender = (slenderness_warning(body, load) for load in draft.loads if compresses(load))
    display.warnings([*as_read, *image_warnings(body), *dict.fromkeys(filter(None, slender))])
    display.warnings(f"{name}: {text}" for name, result in results.items() for text in result["warnings"])
    failures = [f"failed: {name}: {result['failure']}" for name, result in results.items() if result["failure"]]
    for failure in failures:
        display.say(failure)
    return 1 if failures else 0


def _image_for(draft: Any, path: str, reading: dict[str, Any]) -> Any:
    """Reads the image. The study file supplies any setting that the options leave open."""
    import uqengine as uq
    from uqengine.cli import display
    from uqengine.voxels.grid import voxel_size

    segmenting = {"threshold", "solid", "remove_islands", "solid_fraction", "partial_volume"}
    segmenting |= {"denoise", "level_brightness"}
    if not (draft.materials.keys() <= {0, 1} or reading.keys() & segmenting):
        reading = {"keep_labels": True} | reading
    if draft.partial_volume and not reading.get("keep_labels"):
        reading = {"partial_volume": True} | reading
    image = uq.read_scan(path, **reading)
    unstated = set(voxel_size(image)) == {1} and "spacing" not in reading
    if unstated and draft.spacing and draft.shape in (None, image.shape):
        display.say(f"The image does not state its voxel size, so the study's is used: {display.by(draft.spacing)}")
        image = uq.read_scan(path, **reading, spacing=draft.spacing)
    return image
