"""The command that starts a study."""

from pathlib import Path
from typing import Any

import click

from uqengine.cli import options
from uqengine.errors import InputError

_DRAWINGS = (".stl", ".3mf", ".obj")


def _outline(path: str, folder: Path, align: str | None, pitch: Any, reading: dict[str, Any]) -> Any:
    from uqengine.cli.images import structure_named
    from uqengine.scans.io.options import ScanOptions
    from uqengine.studies.starting import outline

    if Path(path).suffix.lower() in _DRAWINGS:
        for name in (name for name in options.given(reading | {"align": align}) if name != "unit"):
            raise InputError(f"--{name.replace('_', '-')} is for a scan, and {path} is a drawing")
        return outline.of_drawing(path, folder, pitch, reading.get("unit"))
    if reading.get("keep_labels"):
        raise InputError("init writes a study of a solid and its pores, so it cannot take --keep-labels")
    chosen, is_drawing = ScanOptions(**reading), "." in (align or "")
    if pitch is not None and Path(align or "").suffix.lower() not in _DRAWINGS:
        raise InputError("--pitch is for a drawing; the pitch of a scanned lattice is measured")
    if align is None or align.lower() == "none":
        return outline.of_scan(path, folder, chosen, looks_for_cells=align is None)
    structure = structure_named(align)
    structure = structure if pitch is None else structure.replace(pitch=pitch)
    return outline.of_lattice(path, folder, chosen, structure, is_drawing)


@click.command()
@click.argument("path", metavar="SCAN|DRAWING")
@click.option("-o", "--output", default="study.toml", metavar="STUDY.toml", help="The file to write; study.toml.")
@click.option("--force", is_flag=True, help="Replace that file if it exists.")
@click.option(
    "--align",
    metavar="KIND|FILE|none",
    help="The scanned lattice's cell: octet, bcc, gyroid, …, or its drawing. By default all named cells are tried.",
)
@click.option("--pitch", type=options.numbers(float), metavar="P", help="The edge of a drawing's cell, in its unit.")
@options.scan
def init(path: str, output: str, force: bool, align: str | None, pitch: Any, **reading: Any) -> None:
    """Write a commented study file for a scan or a drawing.

    The cell, the sizes and the grid are taken from the file. The solid is an example, which you must replace.
    """
    from uqengine.files import check_output, replacing

    target = check_output(output, (".toml",))

    def check_free() -> None:
        if not force and (target.exists() or target.is_symlink()):
            raise InputError(f"{output} exists already; choose another name with -o, or replace it with --force")

    check_free()

    from uqengine.cli import display
    from uqengine.studies.starting.text import TO_FILL_IN, study_text

    outline = _outline(path, target.parent, align, pitch, options.given(reading))
    text = study_text(outline, Path(path).absolute().name)
    check_free()  # Reading a large scan takes a while.
    with replacing(target, (".toml",)) as draft:
        draft.write_text(text, encoding="utf-8")
    display.say(f"The file is {outline.summary}.\nA sample has {display.by(outline.shape)} voxels.")
    display.warnings(outline.caveats)
    display.say(f"\nThe study is in {output}. {TO_FILL_IN}\nThen start it with `uqengine run`.")
