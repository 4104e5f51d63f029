"""Commands on studies and their stores."""

from typing import Any

import click
from click.core import ParameterSource

from uqengine.cli import options

_EXPORTS = {
    "a table": ["curves"],
    "an image": ["field", "sample", "load", "at"],
    "a mesh": ["sample", "at"],
    "a card": ["hardening", "quantile", "load", "at"],
}
"""The flags that each takes."""


@click.command()
@click.argument("study_file", metavar="STUDY.toml")
@click.option("-o", "--output", required=True, metavar="OUT.zarr", help="The store: a path or an fsspec URL.")
@options.cluster
def run(study_file: str, output: str, scheduler: str | None, workers: int | None, device: str) -> int:
    """Run a study, or resume it."""
    from uqengine.cli import display, results
    from uqengine.cli.progress import show_progress
    from uqengine.store.location import Location
    from uqengine.store.reader import open_groups
    from uqengine.studies.findings import Findings
    from uqengine.studies.job import Job
    from uqengine.studies.planning.plan import Plan
    from uqengine.studies.study_file import read_study

    study, location = read_study(study_file), Location.of(output)
    plan = Plan(study, location)
    with options.where(scheduler, workers) as client:
        job = Job(plan, client, device)
        try:
            display.scans_read(plan.scans)
            if caveats := plan.attributes["scan_warnings"]:  # Now, and not only after hours of solving.
                display.say("\n".join(f"check the scans: {text}" for text in caveats))
            show_progress(job, plan.study)
        finally:
            job.cancel()
        job.result()

    findings = Findings(open_groups(location))
    if plan.fittings:
        counts = findings.groups["calibration"]["loss"].count("iteration").values.ravel()
        display.say(f"The calibration converged in {', '.join(map(str, counts))} iterations.\n")
    guess, drawn = plan.study.model.parameters, findings.results
    if not plan.study.design and len(plan.fittings) < 2:
        used = {name: float(drawn[name][0]) for name in guess if name not in (*findings.variation, *findings.swept)}
        if used.items() - guess.items():
            shown = {"guess": {name: guess[name] for name in used}, "fitted": used}
            display.parameters(shown, plan.scans[0] if plan.scans else None)
    results.summary(findings)
    status = results.outcomes(findings)
    display.say(f"The results are in {output if location.is_local else location}")
    return status


@click.command()
@click.argument("store", metavar="OUT.zarr")
def status(store: str) -> int:
    """Show what is done, what failed and why.

    Every chunk is read, and whatever is lost, stale or corrupt is named.
    """
    from uqengine.cli import display, results
    from uqengine.store.claim import read_claim
    from uqengine.store.location import Location
    from uqengine.store.reader import find_damage, open_groups
    from uqengine.studies.findings import Findings

    location = Location.of(store)
    if damage := find_damage(location):
        for line in damage:
            display.say(line)
        display.say("Run the study again, which computes these anew.")
        return 1
    groups = open_groups(location)
    if holder := read_claim(location):
        display.say(f"last claimed by process {holder['pid']} on {holder['host']}, which is running or was killed")
    for stage in (stage for stage in ("calibration", "design") if stage in groups):
        history = groups[stage]
        state = "converged" if history.attrs.get("converged") else "not converged"
        display.say(f"{stage} {state} after {int(history['loss'].count()) if 'loss' in history else 0} iterations")
    return results.outcomes(Findings(groups))


@click.command()
@click.argument("first", metavar="A.zarr")
@click.argument("second", metavar="B.zarr")
def compare(first: str, second: str) -> None:
    """Show the ratio B/A of two builds or designs, with its confidence interval."""
    from uqengine.cli import results
    from uqengine.store.location import Location
    from uqengine.store.reader import open_groups
    from uqengine.studies.findings import Findings

    results.comparison(*(Findings(open_groups(Location.of(store))) for store in (first, second)))


@click.command()
@click.argument("store", metavar="OUT.zarr")
@click.option("-o", "--output", required=True, metavar="REPORT.html", help="The page, which needs no other file.")
def report(store: str, output: str) -> None:
    """Write the report of a study, finished or not."""
    import uqengine as uq
    from uqengine.cli import display

    uq.write_report(store, output)
    display.say(f"The report is in {output}")


@click.command()
@click.argument("store", metavar="OUT.zarr")
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="FILE",
    help="A .csv table, an .inp card, a .tif, .vti, .npy or .stl image, or a crushed sample's .vtu or .pvd mesh.",
)
@click.option("--curves", is_flag=True, help="One row of the table for each step, too.")
@click.option("--field", default="phase", help="The image: phase, local_stress or plastic_strain.")
@click.option("--sample", default=0, type=click.IntRange(0), help="The image's sample, from 0.")
@click.option("--load", default=0, type=click.IntRange(0), help="The image's or the hardening's load, from 0.")
@click.option("--at", multiple=True, type=options.setting, metavar="NAME=VALUE", help="The point of a sweep.")
@click.option("--hardening", is_flag=True, help="Add the load's mean curve to the card.")
@click.option(
    "--quantile", type=click.FloatRange(0, 1, True, True), help="Scale the card to this quantile of the modulus."
)
def export(
    store: str,
    output: str,
    curves: bool,
    field: str,
    sample: int,
    load: int,
    at: Any,
    hardening: bool,
    quantile: float | None,
) -> None:
    """Save results as a table, a field as an image, or the mean material as an Abaqus card."""
    import xarray as xr

    import uqengine as uq
    from uqengine.analyses.crush.analysis import CRUSH, STEP
    from uqengine.cli import display
    from uqengine.export.material_card import export_card
    from uqengine.store.location import Location
    from uqengine.store.reader import open_groups, stored_field
    from uqengine.studies.findings import Findings

    kind = {".csv": "a table", ".inp": "a card", ".vtu": "a mesh", ".pvd": "a mesh"}.get(
        output.lower()[-4:], "an image"
    )
    for name in dict.fromkeys(name for names in _EXPORTS.values() for name in names if name not in _EXPORTS[kind]):
        if click.get_current_context().get_parameter_source(name) is ParameterSource.COMMANDLINE:
            suited = " or ".join(other for other, names in _EXPORTS.items() if name in names)
            raise uq.InputError(f"--{name} is for {suited}, and {output} is {kind}")
    if kind == "a card":
        findings = Findings(open_groups(Location.of(store)))
        display.say("\n".join(export_card(findings, output, dict(at), quantile, load if hardening else None)))
    elif kind == "a table":
        results = uq.open_results(store)
        uq.write_table(results if curves else results.drop_dims(["step", STEP], errors="ignore"), output)
    elif kind == "a mesh":
        results = uq.open_results(store)
        shapes = {name: stored_field(results, name, sample, load, dict(at)) for name in CRUSH.pictured_fields}
        uq.write_mesh(xr.Dataset(shapes), output)
    else:
        uq.write_image(stored_field(uq.open_results(store), field, sample, load, dict(at)), output)
