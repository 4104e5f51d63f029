"""Commands on studies and their stores."""

from contextlib import ExitStack

import click

from uqengine.cli import options
from uqengine.files import PAGES, check_output


@click.command()
@click.argument("study_file", metavar="STUDY.toml")
@click.option(
    "-o", "--output", required=True, metavar="OUT.zarr", help="The store for the results: a path or an fsspec URL."
)
@options.cluster
def run(study_file: str, output: str, scheduler: str | None, workers: int | None, device: str) -> int:
    """Run or resume a study.

    If the store already holds part of the study, only the rest is computed.
    """
    from uqengine.cli import display, results
    from uqengine.cli.progress import show_progress
    from uqengine.microstructure.resampling.model import Resampled
    from uqengine.store.location import Location
    from uqengine.store.reader import open_groups
    from uqengine.studies.findings import Findings
    from uqengine.studies.job import Job, raise_failure
    from uqengine.studies.planning.plan import Plan
    from uqengine.studies.study_file import read_study

    study, location = read_study(study_file), Location.of(output)
    has_scans = study.calibration or isinstance(study.model, Resampled)
    with ExitStack() as cluster:
        with display.checking_stage("reading and checking the scans" if has_scans else "checking the study"):
            plan = Plan(study, location)
            job = Job(plan, cluster.enter_context(options.where(scheduler, workers)), device)
        try:
            display.scans_read(plan.scans)
            if caveats := plan.attributes["scan_warnings"]:  # Now, and not only after hours of solving.
                display.say("\n".join(f"check the scans: {text}" for text in caveats))
            show_progress(job, plan.study)
        finally:
            job.cancel()
        raise_failure(job)

    display.stage_begins("computing the statistics")
    findings = Findings(open_groups(location))
    if plan.fittings:
        counts = findings.groups["calibration"]["loss"].count("iteration").values.ravel()
        display.say(f"The calibration converged in {', '.join(map(str, counts))} iterations.\n")
    guess, drawn = plan.study.model.parameters, findings.results
    if not plan.study.design and len(plan.fittings) < 2:
        used = {name: float(drawn[name][0]) for name in guess if name not in (*findings.variation, *findings.swept)}
        if used.items() - guess.items():
            shown = {"guess": {name: guess[name] for name in used}, "fitted": used}
            display.parameters(shown, plan.scanned_box)
    results.summary(findings)
    status = results.outcomes(findings)
    display.say(f"The results are in {output if location.is_local else location}")
    return status


@click.command()
@click.argument("store", metavar="OUT.zarr")
@options.short_lived()
def status(store: str) -> int:
    """Show which solves are done, and which failed and why.

    This also reads the whole store, and lists any data that is missing, out of date or corrupt.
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
        display.say("Run the study again to recompute these results.")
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
@options.short_lived()
def compare(first: str, second: str) -> None:
    """Compare the results of two studies.

    It shows the ratio B/A of each result, with its 95 % confidence interval.
    """
    from uqengine.cli import results
    from uqengine.store.location import Location
    from uqengine.store.reader import open_groups
    from uqengine.studies.findings import Findings

    results.comparison(*(Findings(open_groups(Location.of(store))) for store in (first, second)))


@click.command()
@click.argument("store", metavar="OUT.zarr")
@click.option(
    "-o", "--output", required=True, metavar="REPORT.html", help="The HTML file to write. It is self-contained."
)
@options.short_lived()
def report(store: str, output: str) -> None:
    """Write the HTML report of a study. The study need not be finished."""
    check_output(output, PAGES)  # Before the imports, which take seconds.
    options.check_store(store)
    import uqengine as uq

    uq.write_report(store, output)
    click.echo(f"The report is in {output}")
