"""Commands on the installation itself."""

import click

from uqengine.cli import options


def _show_bandwidth(name: str, edge: int | None) -> None:
    from uqengine.cli import display
    from uqengine.cli.bandwidth import timings
    from uqengine.resources import select_device, working_on

    edge = edge or (256 if select_device(name).name == "cuda" else 192)
    with working_on(name, 160.0 * edge**3, f"the benchmark at {edge}³") as device:
        found = timings(device, edge)
    display.say(f"On the {device.name} at {edge}³, counting only the bytes that each kernel must read or write.")
    rows = (
        [one.name, f"{1e3 * one.seconds:.3g}", f"{one.rate / 1e9:.2f}", f"{100 * one.rate / found[0].rate:.0f} %"]
        for one in found
    )
    display.table(["kernel", "ms", "GB/s", "share"], rows)


def _show_studies(name: str, edge: int | None) -> None:
    from uqengine.cli import display
    from uqengine.cli.trial_study import LARGEST_EDGE, SAMPLES, timed_study
    from uqengine.resources import select_device

    edge = min(edge or LARGEST_EDGE, LARGEST_EDGE)
    display.say(f"A whole study of {SAMPLES} octet cells at {edge}³ on each device, including the cluster's start.")
    found = {device: timed_study(device, edge) for device in dict.fromkeys(("cpu", select_device(name).name))}
    rows = (
        [device, f"{seconds:.3g}", f"{found['cpu'].seconds / seconds:.2f}", f"{modulus:.5g}", f"{strength:.5g}"]
        for device, (seconds, modulus, strength) in found.items()
    )
    display.table(["device", "seconds", "speed-up", "modulus, MPa", "yield strength, MPa"], rows)


@click.command()
@click.option("--benchmark", is_flag=True, help="Also time the kernels, and one small study on each device.")
@click.option(
    "--shape",
    type=click.IntRange(4),
    help="The edge of the benchmark's cube: by default 256 on a GPU and 192 on the CPU. The study uses at most 64.",
)
@options.device
def doctor(benchmark: bool, shape: int | None, device: str) -> int:
    """Report devices and versions, and check the GPU against the CPU."""
    if not benchmark and (shape or device != "auto"):
        raise click.UsageError("--shape and --device are for --benchmark")
    from uqengine.cli import display
    from uqengine.cli.self_test import comparisons, installation

    display.table(["part", "found"], installation().items(), text_columns=2)
    checks = list(comparisons())
    rows = (
        [check.name, f"{check.difference:.1e}", f"{check.limit:.0e}", "ok" if check.passed else "FAILED"]
        for check in checks
    )
    display.table(["check", "difference", "limit", ""], rows)
    if benchmark:
        _show_bandwidth(device, shape)
        _show_studies(device, shape)
    return 0 if all(check.passed for check in checks) else 1


@click.command()
def schema() -> None:
    """Print the JSON Schema of study files, for editors."""
    import json

    from uqengine.studies.study_file import json_schema

    click.echo(json.dumps(json_schema(), indent=1))
