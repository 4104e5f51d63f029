"""What the picture scripts share. `make pictures` runs them all."""

import io
from pathlib import Path

import numpy as np
from matplotlib import rcParams
from matplotlib.figure import Figure
from PIL import Image

import uqengine as uq

FOLDER = Path(__file__).parent
EXAMPLES = FOLDER.parents[1] / "examples"
SQUARE_GRID = uq.Struts(nodes=[(0, 0), (1, 0), (0, 1)], edges=[(0, 1), (0, 2)], thickness=0.3)
ELASTIC = {1: uq.Elastic(young=200, poisson=0.3), 0: uq.Void()}
rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "axes.titlesize": 11, "legend.frameon": False})


def panels(count=1, size=(7, 3.4), **options):
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(1, count, **options)


def show(ax, image, title, cmap="gray_r", **options):
    """An image over x and y, with y upwards."""
    ax.set_axis_off()
    ax.set_title(title)
    return ax.imshow(np.asarray(image, float).T, cmap, origin="lower", **options)


def save_with_palette(png, name, method=Image.Quantize.MAXCOVERAGE):
    """A palette keeps the file small."""
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    picture = picture.quantize(256, method, dither=Image.Dither.NONE)
    picture.save(FOLDER / f"{name}.png", optimize=True)


def save(figure, name):
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=110)
    save_with_palette(buffer.getvalue(), name)
