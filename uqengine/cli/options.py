"""Options that several commands share."""

import atexit
import gc
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from uqengine.errors import InputError

Decorator = Callable[[Any], Any]


def _together(*options: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def numbers(kind: type) -> Callable[[str], Any]:
    """Parses one number, or several as in 96,96,48."""

    def parse(text: str) -> Any:
        values = [kind(part) for part in re.split("[,x]", text)]
        return values if len(values) > 1 else values[0]

    return parse


def setting(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    return name.strip(), float(value)


device = click.option(
    "--device",
    type=click.Choice(["auto", "cpu", "cuda"]),
    default="auto",
    help="Where to compute. auto uses a GPU if one works, and otherwise the CPU.",
)

boundary = click.option(
    "--boundary",
    type=click.Choice(["auto", "periodic", "mirror", "platens"]),
    help="The boundary conditions. The default is the study file's. auto is periodic where opposite faces match, and "
    "mirrors the image where they do not.",
)

cluster = _together(
    click.option("--scheduler", metavar="ADDRESS", help="Use this running Dask scheduler, and start no local cluster."),
    click.option(
        "--workers",
        type=click.IntRange(1, 4096),
        metavar="N",
        help="The number of worker processes in the local cluster.",
    ),
    device,
)

scan = _together(
    click.option(
        "--threshold",
        type=float,
        help="The grey value that separates solid from void. The default is Otsu's threshold.",
    ),
    click.option(
        "--solid", metavar="bright|dark|VALUES", help="Which voxels are solid. The default is the bright ones."
    ),
    click.option(
        "--solid-fraction",
        type=float,
        metavar="F",
        help="Segment to this solid fraction (relative density), from 0 to 1, as found by weighing.",
    ),
    click.option(
        "--partial-volume",
        is_flag=True,
        default=None,
        help="Give each voxel a solid fraction from 0 to 1, rather than a binary value.",
    ),
    click.option(
        "--keep-labels", is_flag=True, default=None, help="Keep the file's own labels, and do not segment it."
    ),
    click.option(
        "--denoise", type=float, metavar="VOXELS", help="Smooth the grey values over this distance. 1 is a good start."
    ),
    click.option(
        "--level-brightness",
        is_flag=True,
        default=None,
        help="Remove slow changes of brightness across the scan, such as cupping.",
    ),
    click.option(
        "--crop",
        metavar="X0:X1,Y0:Y1,Z0:Z1|inside",
        help="The region to read, in the file's voxels, counted from 0 and excluding the upper ends. `inside` takes "
        "the largest box inside the specimen.",
    ),
    click.option(
        "--bin", type=numbers(int), metavar="N", help="Bin the scan: merge N voxels along each axis into one."
    ),
    click.option("--axes", metavar="ORDER", help="The order of the axes in the file, from first to last, such as zyx."),
    click.option(
        "--spacing", type=numbers(float), metavar="HX,HY,HZ", help="The voxel size. It overrides the one in the file."
    ),
    click.option("--unit", help="The unit of the voxel size."),
    click.option(
        "--remove-islands",
        is_flag=True,
        default=None,
        help="Delete pieces of solid that are not connected to the rest.",
    ),
    click.option("--dataset", metavar="NAME", help="The dataset to read, if the file has several."),
    click.option(
        "--shape", type=numbers(int), metavar="NX,NY,NZ", help="The number of voxels along each axis of a raw file."
    ),
    click.option("--dtype", metavar="TYPE", help="The data type of a raw file, such as uint16, or >u2 for big-endian."),
    click.option("--header", type=int, metavar="BYTES", help="The number of bytes to skip at the start of a raw file."),
)


def check_store(store: str) -> None:
    """Refuses a local path that does not exist, without importing what reads a store."""
    if "://" not in store and not Path(store).expanduser().exists():
        raise InputError(f"{store}: there is no store here")


def given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


@contextmanager
def short_lived() -> Iterator[None]:
    """Decorates a command that only reads a store, so that it rarely searches for garbage.

    Its imports create many objects and no garbage. Searching them, and again at exit, takes most of a second.
    """
    usual = gc.get_threshold()
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@contextmanager
def where(scheduler: str | None, workers: int | None) -> Iterator[Any]:
    """The `client` that the cluster options ask for."""
    from uqengine.cluster.local import LocalWorkers, connect

    if scheduler and workers:
        raise InputError("--workers sets the size of a local cluster, so it cannot be used with --scheduler")
    if scheduler:
        with connect(scheduler) as client:
            yield client
    else:
        yield LocalWorkers(workers, processes=True)
