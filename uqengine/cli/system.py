"""Commands on the installation itself."""

import click


@click.command()
def doctor() -> int:
    """Report devices and versions, and check the GPU against the CPU."""
    from uqengine.cli import display
    from uqengine.cli.self_test import comparisons, installation

    display.table(["part", "found"], installation().items(), text_columns=2)
    checks = list(comparisons())
    rows = (
        [check.name, f"{check.difference:.1e}", f"{check.limit:.0e}", "ok" if check.passed else "FAILED"]
        for check in checks
    )
    display.table(["check", "difference", "limit", ""], rows)
    return 0 if all(check.passed for check in checks) else 1


@click.command()
def schema() -> None:
    """Print the JSON Schema of study files, for editors."""
    import json

    from uqengine.studies.study_file import json_schema

    click.echo(json.dumps(json_schema(), indent=1))
