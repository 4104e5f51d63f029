"""Inspecting the file of a laboratory test."""

from pathlib import Path
from typing import Any

import click

from uqengine.errors import InputError

_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".tra", ".lis", ".asc", ".prn", ".xlsx", ".xlsm", ".xls")
_OPTIONS = ("area", "length", "mode", "crosshead", "specimen", "columns", "percent", "true_stress")


def is_test_file(path: str) -> bool:
    return Path(path).suffix.lower() in _SUFFIXES and not Path(path).expanduser().is_dir()


def _number_or_name(text: str) -> int | str:
    return int(text) if text.strip().isdecimal() else text


def _pair(text: str) -> tuple[int | str, ...]:
    if text.count(",") != 1:
        raise ValueError("give two columns with a comma between them, such as 4,5")
    return tuple(map(_number_or_name, text.split(",")))


def lab_options(command: Any) -> Any:
    options = [
        click.option(
            "--area",
            type=float,
            metavar="MM2",
            help="The cross-sectional area of a test specimen, if the file holds forces.",
        ),
        click.option(
            "--length",
            type=float,
            metavar="MM",
            help="The gauge length of a test specimen, if the file holds displacements.",
        ),
        click.option("--mode", type=click.Choice(["tension", "compression"]), help="The kind of test."),
        click.option(
            "--crosshead/--no-crosshead",
            default=None,
            help="Whether a test's strain was measured at the crosshead, and so includes the machine's compliance.",
        ),
        click.option(
            "--specimen", type=_number_or_name, metavar="N|NAME", help="The test to read, if the file has several."
        ),
        click.option(
            "--columns",
            type=_pair,
            metavar="STRAIN,STRESS",
            help="The columns of a test, by their titles or their numbers from 1.",
        ),
        click.option("--percent/--no-percent", default=None, help="Whether a test's strain is in per cent."),
        click.option(
            "--true-stress/--no-true-stress",
            default=None,
            help="Whether a test gives true stress and strain, rather than engineering values.",
        ),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def wants_test(path: str, given: dict[str, Any]) -> bool:
    """The options that were given decide, or otherwise the file's suffix."""
    of_test, of_scan = ([name for name in given if (name in _OPTIONS) == kind] for kind in (True, False))
    if of_test and of_scan:
        first, second = (f"--{names[0].replace('_', '-')}" for names in (of_test, of_scan))
        raise InputError(f"{first} is for a lab test and {second} for a scan, so they cannot be used together")
    return bool(of_test) or (not of_scan and is_test_file(path))


def show_test(path: str, picture: str | None, given: dict[str, Any]) -> None:
    import numpy as np

    from uqengine.cli import display
    from uqengine.experiments.options import TestOptions
    from uqengine.experiments.reading import interpret, naming
    from uqengine.experiments.record import read_record

    options = TestOptions(**given)
    with naming(path):
        record = read_record(Path(path).expanduser(), options)
        test = interpret(record, options)
    if picture:
        from uqengine.experiments.picture import save_picture

        save_picture(record, test, picture)
    unit = test.unit or "(no unit stated)"
    has_yielded = np.isfinite(test.yield_strength)
    rows = {
        "mode": test.mode or "not stated",
        "curve": f"{len(test.strain)} points, up to a strain of {100 * test.strain[-1]:.3g} %",
        "elastic slope": f"{test.slope:.5g} {unit}"
        + ("; this is not a modulus, because the strain includes the machine's compliance" if test.crosshead else ""),
        "yield strength": f"{test.yield_strength:.5g} {unit}"
        if has_yielded
        else "none; the curve ends before 0.2 % of plastic strain",
        "peak stress": f"{test.peak_stress:.5g} {unit}",
    }
    for name, text in rows.items():
        display.say(f"{name:<16}{text}")
    for number, note in enumerate(test.notes):
        display.say(f"{'' if number else 'notes':<16}{note}")
    display.warnings(test.warnings)
