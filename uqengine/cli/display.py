"""Tables and progress bars. Users' text is never read as markup."""

import math
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from uqengine.report.wording import number
from uqengine.variables import BOX, attributes
from uqengine.voxels.grid import voxel_size

_LOG_SECONDS, _CHECK_SECONDS = 60.0, 3.0


def _console(stderr: bool = False) -> Console:
    console = Console(markup=False, highlight=False, emoji=False, stderr=stderr)
    if not console.is_terminal:
        console.width = 200
    return console


def say(text: str = "") -> None:
    _console().print(text, soft_wrap=True)


def warnings(messages: Iterable[str]) -> None:
    for message in messages:
        say(f"warning: {message}")


def table(columns: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1, note: str = "") -> None:
    console, rows = _console(), list(rows)
    drawn = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0))
    cells = list(zip(columns, *rows, strict=True))
    longest = [max((len(word) for cell in column for word in cell.split()), default=0) for column in cells]
    # Rich narrows the widest columns first, even those of single words. Where it may not, it cuts them off.
    has_room = sum(longest) + 2 * len(cells) <= console.width
    for index, column in enumerate(cells):
        whole = has_room and max(map(len, column)) == longest[index]
        drawn.add_column(column[0], justify="left" if index < text_columns else "right", overflow="fold", no_wrap=whole)
    for row in rows:
        drawn.add_row(*row)
    console.print(drawn)
    say(note and f"{note}\n")


def stage_begins(what: str) -> None:
    """Writes a line to a log. A terminal has the progress bars instead."""
    if not _console(stderr=True).is_terminal:
        say(f"stage: {what}")


@contextmanager
def checking_stage(what: str) -> Iterator[None]:
    """A stage that may reject the input. Its line waits a moment, so that a quick refusal is the only output."""
    is_over, is_refused = threading.Event(), threading.Event()

    def announce() -> None:
        is_over.wait(_CHECK_SECONDS)
        if not is_refused.is_set():
            stage_begins(what)

    (thread := threading.Thread(target=announce, daemon=True)).start()
    try:
        yield
    except BaseException:
        is_refused.set()
        raise
    finally:
        is_over.set()
        thread.join()


def _log_progress(bars: Progress, over: threading.Event) -> None:
    while not over.wait(_LOG_SECONDS):
        counts = (
            f"{task.description} {task.completed:.0f}" + (f" of {task.total:.0f}" if task.total else "")
            for task in bars.tasks
            if task.visible
        )
        say("so far: " + "; ".join(counts))


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """Where bars cannot be drawn, as in a batch job's log, a line now and then shows that the work goes on."""
    console, over = _console(stderr=True), threading.Event()
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, disable=not console.is_terminal, refresh_per_second=4) as bars:
        if not console.is_terminal:
            threading.Thread(target=_log_progress, args=(bars, over), daemon=True).start()
        try:
            yield bars
        finally:
            over.set()


def by(values: Iterable[Any]) -> str:
    return " × ".join(f"{value:.6g}" for value in values)


def scan_line(name: str, scan: xr.DataArray) -> str:
    facts = scan.attrs
    cell = f", cell {facts['cell']}" if "cell" in facts else ""
    solid = (
        f"solid is {facts['solid']}; solid fraction {facts['solid_fraction']:.4f}"
        if {"solid", "solid_fraction"} <= facts.keys()
        else ""
        if scan.max() <= 1
        else "labels kept"
    )
    return "; ".join(filter(None, [f"{name}{cell}: {by(scan.shape)} voxels", solid, facts.get("notes")]))


def scans_read(scans: Sequence[xr.DataArray], most: int = 8) -> None:
    if (
        len(scans) > 1
        and len({scan.attrs["source"] for scan in scans}) == 1
        and "rotation" in (facts := scans[0].attrs)
    ):
        mean = np.mean([scan.attrs["solid_fraction"] for scan in scans])
        pitch = f"{np.mean(facts['pitch']):.4g} {facts['unit'] or 'voxels'}"
        turn = ", ".join(f"{angle:.1f}°" for angle in facts["rotation"])
        found = f"{facts['source']}: {by(facts['cells'])} cells at a pitch of {pitch}, turned by {turn}"
        say("; ".join(filter(None, [found, f"solid fraction {mean:.4f}", facts["notes"]])))
        return
    for scan in scans[:most]:
        say(scan_line(scan.attrs["source"], scan))
    if len(scans) > most:
        say(f"and {len(scans) - most} more")


def parameters(columns: Mapping[str, Mapping[str, float]], scan: xr.DataArray | None) -> None:
    """Sets of parameters side by side. Lengths are also given in the scan's unit."""
    edge = max(np.multiply(scan.shape, voxel_size(scan))) if scan is not None else 1.0
    unit = (
        "" if scan is None else scan.attrs.get("unit") or ("voxels" if set(voxel_size(scan)) == {1} else "scan units")
    )

    def cell(name: str, values: Mapping[str, float]) -> str:
        value = values[name]
        length = value if attributes(name)["units"] == BOX else math.nan
        if name.startswith("family_"):
            length = value * values["thickness"]
        elif name == "alpha" and values.keys() & {"thickness", "offset"} and value < 1:
            length = value / (1 - value)
        is_length = math.isfinite(length) and not math.isclose(edge, 1, rel_tol=1e-5)
        return (
            number(value) + (f" ({number(length * edge)} {unit})" if is_length else "")
            if math.isfinite(value)
            else "inf"
        )

    names = next(iter(columns.values()))
    table(["parameter", *columns], ([name, *(cell(name, values) for values in columns.values())] for name in names))


def stiffness(matrix: xr.DataArray) -> None:
    names = matrix["i"].values.tolist()
    shown = np.where(np.abs(matrix.values) < 1e-9 * np.abs(matrix.values).max(), 0, matrix.values)
    table(
        ["stiffness", *names],
        ([name, *(number(value, 5) for value in row)] for name, row in zip(names, shown, strict=True)),
    )
