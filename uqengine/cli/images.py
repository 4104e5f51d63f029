"""Commands on one image."""

from functools import partial
from typing import Any

import click

from uqengine.cli import options


@click.command()
@click.argument("path", metavar="SCAN")
@click.option("--picture", "-o", metavar="FILE.png", help="Save three slices and the histogram.")
@options.scan
def inspect(path: str, picture: str | None, **reading: Any) -> None:
    """Show how a scan is read, and whether it can carry load."""
    import numpy as np

    from uqengine.cli import display
    from uqengine.grid import distinct, voxel_size
    from uqengine.report.tables import number
    from uqengine.scans.connectivity import connectivity
    from uqengine.scans.options import ScanOptions
    from uqengine.scans.reading import read_with_histogram

    scan, found = read_with_histogram(path, ScanOptions(**options.given(reading)))
    facts, spacing = scan.attrs, voxel_size(scan)
    rows = {
        "in the file": f"{display.by(facts['file_shape'])} voxels along {', '.join(map(str, scan.dims))}",
        "stored as": f"[{', '.join(facts['axes'])}]",
        "as read": f"{display.by(scan.shape)} voxels",
        "voxel size": f"{display.by(spacing)} {facts['unit'] or '(no unit stated)'}",
        "values": f"{found.values[0]:g} to {found.values[-1]:g}"
        + (f", {len(found.values)} different" if found.exact else ""),
    }
    if "solid" in facts:
        pieces = connectivity(scan.values)
        floating = np.count_nonzero(pieces.floating) / np.count_nonzero(scan.values)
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
    if picture:
        from uqengine.scans.picture import save_picture

        save_picture(scan, found, picture)
    for name, text in (rows | ({"notes": facts["notes"]} if facts["notes"] else {})).items():
        display.say(f"{name:<16}{text}")


@click.command()
@click.argument("study_file", metavar="STUDY.toml")
@click.argument("path", metavar="IMAGE")
@click.option("-o", "--output", metavar="FILE.csv", help="Save the curves, or the stiffness if there are no loads.")
@click.option("--stiffness", is_flag=True, help="Give the 6×6 stiffness too.")
@options.scan
@options.device
def solve(study_file: str, path: str, output: str | None, stiffness: bool, device: str, **reading: Any) -> int:
    """Solve one image with the file's materials and loads.

    The image is segmented into 1 and 0, unless the materials name other labels.
    """
    import xarray as xr

    import uqengine as uq
    from uqengine.cli import display
    from uqengine.files import check_output
    from uqengine.grid import distinct, unpack, voxel_size
    from uqengine.mechanics.curves import as_dataset, failure_reason
    from uqengine.mechanics.materials import Assignment
    from uqengine.mechanics.response import solve_curve, solve_stiffness
    from uqengine.report.tables import number
    from uqengine.resources import select_device
    from uqengine.studies.groups import load_directions
    from uqengine.studies.study_file import read_draft

    if path.lower().endswith(".toml") and not study_file.lower().endswith(".toml"):
        study_file, path = path, study_file
    draft: Any = read_draft(study_file, "materials")
    if output:
        check_output(output, (".csv",))
    reading = options.given(reading)
    segmenting = draft.materials.keys() <= {0, 1} or reading.keys() & {"threshold", "solid", "remove_islands"}
    reading = ({} if segmenting else {"keep_labels": True}) | reading
    image = uq.read_scan(path, **reading)
    unstated = set(voxel_size(image)) == {1} and "spacing" not in reading
    if unstated and draft.spacing and draft.shape in (None, image.shape):
        display.say(f"The image states no voxel size, so it gets the study's: {display.by(draft.spacing)}")
        image = uq.read_scan(path, **reading, spacing=draft.spacing)
    (labels, grid), assignment = unpack(image), Assignment(materials=draft.materials)
    assignment.for_labels(distinct(labels))
    for load in draft.loads:
        load._path_in(grid.ndim)
    display.say(f"{display.scan_line(path, image)}; solving on {select_device(device).name}\n")

    results = {}
    with display.progress_bars() as bars:
        if stiffness or draft.stiffness or not draft.loads:
            bar = bars.add_task("stiffness", total=1)
            results["stiffness"] = as_dataset(solve_stiffness(labels, grid, assignment, draft.solver, device), grid)
            bars.advance(bar)
        for label, load in zip(load_directions(draft.loads), draft.loads, strict=True):
            bar = bars.add_task(label, total=load._step_count)
            curve = solve_curve(
                labels, grid, assignment, load, draft.solver, device, on_step=partial(bars.advance, bar)
            )
            results[label] = as_dataset(curve, grid)

    if "stiffness" in results:
        display.stiffness(results["stiffness"]["stiffness"])
    if draft.loads:
        ends = {
            label: (curve.young_modulus, curve.yield_strength, curve.stress[-1])
            for label, curve in results.items()
            if label != "stiffness"
        }
        display.table(
            ["load", "young_modulus", "yield_strength", "final_stress"],
            ([label, *(number(v, 5) for v in end)] for label, end in ends.items()),
        )
    if output:
        curves = [results[label].expand_dims(load=[label]) for label in load_directions(draft.loads)]
        uq.write_table(xr.concat(curves, "load", join="outer") if curves else results["stiffness"], output)
    failures = [f"failed: {name}: {reason}" for name, result in results.items() if (reason := failure_reason(result))]
    for failure in failures:
        display.say(failure)
    return 1 if failures else 0
