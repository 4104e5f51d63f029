"""Commands on studies and their stores."""

import time

import click

from uqengine.cli import options


@click.command()
@click.argument("study_file", metavar="STUDY.toml")
@click.option("-o", "--output", required=True, metavar="OUT.zarr", help="The store: a path or an fsspec URL.")
@options.cluster
def run(study_file: str, output: str, scheduler: str | None, workers: int | None, device: str) -> int:
    """Run a study, or resume it."""
    from uqengine.cli import display, results
    from uqengine.store.location import Location
    from uqengine.store.reader import open_groups
    from uqengine.studies.job import Job
    from uqengine.studies.plan import Plan
    from uqengine.studies.study_file import read_study

    plan, location = Plan(read_study(study_file)), Location.of(output)
    with options.where(scheduler, workers) as client:
        job = Job(plan, location, client, device)
        try:
            display.scans_read(plan.scans)
            with display.progress_bars() as bars:
                fitting = bars.add_task("calibration iterations", total=None, visible=bool(plan.fitting))
                solving = bars.add_task("solves", total=job.progress().total)
                while True:
                    ended, now = job.done(), job.progress()
                    fitted = now.stage not in ("starting", "calibrating")
                    bars.update(fitting, completed=now.iterations, total=now.iterations if fitted else None)
                    bars.update(solving, completed=now.done + now.failed)
                    if ended:
                        break
                    time.sleep(0.2)
        finally:
            job.cancel()
        job.result()

    groups = open_groups(location)
    guess = plan.study.model.parameters
    used = {name: float(groups[""][name][0]) for name in guess}
    if plan.fitting:
        display.say(f"The calibration converged in {groups['calibration'].sizes['iteration']} iterations.\n")
    if used != guess:
        display.parameters({"guess": guess, "fitted": used}, plan.scans[0] if plan.scans else None)
    results.summary(groups, set(guess))
    failures = results.outcomes(groups)
    display.say(f"The results are in {output if location.is_local else location}")
    return 1 if failures else 0


@click.command()
@click.argument("store", metavar="OUT.zarr")
def status(store: str) -> int:
    """Show what is done, what failed and why.

    Every chunk is checked against its checksum.
    """
    from uqengine.cli import display, results
    from uqengine.store.claim import read_claim
    from uqengine.store.location import Location
    from uqengine.store.reader import find_damage, open_groups

    location = Location.of(store)
    if damage := find_damage(location):
        for chunk in damage:
            display.say(f"corrupt: {chunk}")
        display.say("Run the study again, which computes these anew.")
        return 1
    groups = open_groups(location)
    if holder := read_claim(location):
        display.say(f"last claimed by process {holder['pid']} on {holder['host']}, which is running or was killed")
    if "calibration" in groups:
        history = groups["calibration"]
        state = "converged" if history.attrs.get("converged") else "not converged"
        display.say(f"calibration {state} after {history.sizes.get('iteration', 0)} iterations")
    return 1 if results.outcomes(groups) else 0


@click.command()
@click.argument("store", metavar="OUT.zarr")
@click.option(
    "-o", "--output", required=True, metavar="FILE", help="A .csv table, or a .tif, .vti, .npy or .stl image."
)
@click.option("--curves", is_flag=True, help="One row of the table for each step, too.")
@click.option("--field", default="phase", help="The image: phase, local_stress or plastic_strain.")
@click.option("--sample", default=0, type=click.IntRange(0), help="The image's sample, from 0.")
@click.option("--load", default=0, type=click.IntRange(0), help="The image's load, from 0.")
def export(store: str, output: str, curves: bool, field: str, sample: int, load: int) -> None:
    """Save results as a table, or a field as an image."""
    import uqengine as uq
    from uqengine.store.reader import stored_field

    results = uq.open_results(store)
    if output.lower().endswith(".csv"):
        uq.write_table(results if curves else results.drop_dims("step", errors="ignore"), output)
    else:
        uq.write_image(stored_field(results, field, sample, load), output)
