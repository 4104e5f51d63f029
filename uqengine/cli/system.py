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


@click.command()
@click.option("--benchmark", is_flag=True, help="Also time the kernels, against the bandwidth of the device's memory.")
@click.option("--shape", type=click.IntRange(4), help="The benchmark's cube: by default 256 on a GPU, and else 192.")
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
    return 0 if all(check.passed for check in checks) else 1


@click.command()
def schema() -> None:
    """Print the JSON Schema of study files, for editors."""
    import json

    from uqengine.studies.study_file import json_schema

    click.echo(json.dumps(json_schema(), indent=1))
