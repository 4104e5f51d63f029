"""Commands on the model of a study file."""

from typing import Any

import click

from uqengine.cli import options
from uqengine.errors import InputError, RunError


@click.command()
@click.argument("study_file", metavar="STUDY.toml")
@click.option("-o", "--output", required=True, metavar="FILE", help="The .tif, .vti, .npy or .stl file to write.")
@click.option("--seed", type=int, help="The random seed of the sample. The default is the study file's `seed`.")
@click.option(
    "--shape",
    type=options.numbers(int),
    metavar="NX,NY,NZ",
    help="The number of voxels. The default is the study file's `shape`.",
)
@click.option(
    "--partial-volume",
    is_flag=True,
    help="Give each voxel a solid fraction from 0 to 1, even if the study file does not.",
)
@options.device
def sample(study_file: str, output: str, seed: int | None, shape: Any, partial_volume: bool, device: str) -> None:
    """Draw one random sample of a study file's model.

    The model is used as it is written in the file, without calibration.
    """
    import uqengine as uq
    from uqengine.cli import display
    from uqengine.files import check_output
    from uqengine.microstructure.plausibility import model_warnings
    from uqengine.resources import select_device
    from uqengine.scans.io.writing import WRITERS
    from uqengine.studies.study_file import read_draft
    from uqengine.voxels.grid import Grid

    draft: Any = read_draft(study_file, "model", *(["shape"] if shape is None else []))
    check_output(output, WRITERS)
    model, shape = draft.model, draft.shape if shape is None else shape
    voxels = {"spacing": draft.spacing, "partial_volume": partial_volume or draft.partial_volume}
    if draft.volume_fraction:
        model = uq.match_fraction(model, draft.volume_fraction, shape, device="cpu", **voxels)
    phase = uq.sample(model, shape, draft.seed if seed is None else seed, device=device, **voxels)
    uq.write_image(phase, output)
    fraction = f", volume fraction {float(phase.mean()):.4f}" if len(model.labels) == 2 else ""
    display.say(f"{output}: {display.by(phase.shape)} voxels{fraction}, drawn on {select_device(device).name}")
    display.warnings(model_warnings(model, Grid.of(shape, draft.spacing)))


@click.command()
@click.argument("study_file", metavar="STUDY.toml")
@click.argument("paths", metavar="[SCAN]...", nargs=-1)
@click.option(
    "-o", "--output", metavar="FILE", help="A .toml file for the fitted model, or a .csv file for the history."
)
@click.option("--each", is_flag=True, help="Fit each scan or cell separately, rather than all together.")
@click.option("--align", is_flag=True, default=None, help="Find the model's unit cells in each raw scan.")
@click.option(
    "--cells", type=options.numbers(int), metavar="NX,NY,NZ", help="Cut each scan into this many cells along each axis."
)
@click.option("--pitch", type=options.numbers(float), metavar="P", help="Cut each scan into cells of this size.")
@click.option(
    "--cell-shape", type=options.numbers(int), metavar="N", help="Resample each cell to this number of voxels."
)
@options.boundary
@options.scan
@options.cluster
def calibrate(
    study_file: str,
    paths: tuple[str, ...],
    output: str | None,
    each: bool,
    boundary: str | None,
    scheduler: str | None,
    workers: int | None,
    device: str,
    **reading: Any,
) -> None:
    """Fit a study file's model to scans.

    It uses the scans that are named here, or otherwise those of the study file.
    """
    import numpy as np
    import xarray as xr

    import uqengine as uq
    from uqengine.calibration.cells import unlike_the_structure
    from uqengine.cli import display
    from uqengine.files import check_output
    from uqengine.microstructure.plausibility import model_warnings
    from uqengine.report.wording import span
    from uqengine.studies.sources import fittings_of, read_scans
    from uqengine.studies.study_file import read_draft, write_model

    draft: Any = read_draft(study_file, "model", *([] if paths else ["calibration"]))
    base = draft.calibration or uq.Calibration(scans=paths)
    base = base.replace(scans=paths) if paths else base
    draft, reading = draft.replace(boundary=boundary or draft.boundary), options.given(reading)
    if "solid_fraction" in reading:  # It holds for the scans together, so none keeps one of its own.
        unweighed = (
            {name: getattr(source, name) for name in source.model_fields_set - {"solid_fraction"}}
            for source in base.scans
        )
        base = base.replace(scans=list(unweighed), solid_fraction=reading.pop("solid_fraction"))
    calibration = base.replace(scans=[source.replace(**reading) for source in base.scans])
    each = each or calibration.variation != "none"
    if output and check_output(output, (".toml", ".csv")).suffix.lower() == ".toml" and each:
        raise InputError(
            "fitting each scan separately gives several models, but a .toml file holds one; save their histories as "
            ".csv"
        )
    scans = read_scans(calibration, draft.boundary, draft.partial_volume, model=draft.model)
    fittings = fittings_of(calibration, draft, scans, each)

    with options.where(scheduler, workers) as client, fittings[0].pool(client, device) as pool:
        display.scans_read(scans)
        caveats = (f"in {scan.attrs['source']}, {text}" for scan in scans for text in scan.attrs.get("warnings", ()))
        display.warnings(dict.fromkeys(caveats))
        with display.progress_bars() as bars:
            bar = bars.add_task("calibration iterations", total=None)
            fits = [fitting.run(pool, device, lambda: bars.advance(bar)) for fitting in fittings]

    columns = {
        f"{f'scan {n}' if each else 'fitted'}{'' if fit.converged else ', NOT CONVERGED'}": fit.model.parameters
        for n, fit in enumerate(fits, start=1)
    }
    good = [list(fit.model.parameters.values()) for fit in fits if fit.converged]
    if len(good) > 1:
        for title, values in (("mean", np.mean(good, axis=0)), ("standard deviation", np.std(good, axis=0, ddof=1))):
            columns[title] = dict(zip(draft.model.parameters, values, strict=True))
    structure = getattr(draft.model, "structure", None)
    display.warnings(
        [
            *fittings[0].comparison.warnings,
            *model_warnings(draft.model, fittings[0].grid),
            *unlike_the_structure(scans, structure),
        ]
    )
    display.warnings(dict.fromkeys(text for scan in scans for text in scan.attrs.get("warnings", ())))
    display.say(f"Boundary: {'; '.join(dict.fromkeys(fit.history.attrs['boundary'] for fit in fits))}")
    display.say(f"Iterations: {', '.join(str(fit.history.sizes['iteration']) for fit in fits)}\n")
    display.parameters({"guess": draft.model.parameters, **columns}, scans[0])
    rows = [
        [str(name), f"scan {n}" if each else "", span(*fit.intervals[name].values[1:])]
        for name in fits[0].intervals
        for n, fit in enumerate(fits, start=1)
    ]
    display.table(["parameter", "", "95 % interval"], rows, text_columns=2)
    if output and output.lower().endswith(".csv"):
        histories = xr.concat([fit.history for fit in fits], "fit", join="outer")
        uq.write_table(histories.assign_coords(fit=range(1, len(fits) + 1)).transpose("fit", ...), output)
    for fit in fits:
        if not fit.converged:
            raise RunError(fit.history.attrs["failure"])
    if output and output.lower().endswith(".toml"):
        write_model(fits[0].model, output, source=study_file)
