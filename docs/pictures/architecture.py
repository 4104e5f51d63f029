from itertools import pairwise

from _figures import panels, save
from matplotlib.patches import FancyBboxPatch

INPUT, PACKAGE, WORKER, DATA = "#f2f2f2", "#d6e6f5", "#fde6c8", "#d9eed3"
WIDTH, HEIGHT = 2.5, 0.8
# By name: the column, the row from the top, the colour and the text.
BOXES = {
    "CT scans": (0, 0, INPUT, "TIFF, DICOM and others"),
    "Study file": (1, 0, INPUT, "with the drawing and materials"),
    "Test curves": (2, 0, INPUT, "CSV, Excel"),
    "scans, alignment": (0, 1, PACKAGE, "segment, find the cells"),
    "cli": (1, 1, PACKAGE, "or uq.run in Python"),
    "experiments": (2, 1, PACKAGE, "read and clean the curves"),
    "calibration, design": (0, 2, PACKAGE, "fit or optimise the model"),
    "studies": (1, 2, PACKAGE, "plan the solves"),
    "cluster": (1, 3, PACKAGE, "hand them to Dask workers"),
    "microstructure": (0, 4.2, WORKER, "draw a sample from its seed"),
    "analyses": (1, 4.2, WORKER, "one analysis of one image"),
    "mechanics": (2, 4.2, WORKER, "FFT and explicit solvers"),
    "store": (1, 5.5, DATA, "results.zarr"),
    "studies, statistics": (1, 6.5, PACKAGE, "error budget, design values"),
    "report": (0, 6.5, PACKAGE, "one HTML page"),
    "export, parts": (2, 6.5, PACKAGE, "tables, cards, a part's margin"),
}
FLOWS = [
    ("CT scans", "scans, alignment", "calibration, design", "studies"),
    ("Study file", "cli", "studies", "cluster", "analyses", "store", "studies, statistics", "report"),
    ("Test curves", "experiments", "studies"),
    ("microstructure", "analyses", "mechanics", "analyses"),
    ("studies, statistics", "export, parts"),
]

figure, ax = panels(size=(8.4, 7.4))
ax.add_patch(FancyBboxPatch((-1.45, -5.8), 8.9, 1.45, "round,pad=0.05", fill=False, linestyle="--", color="C1"))
ax.text(-1.35, -4.45, "On each worker", color="#a05a00", va="top")
ax.text(7.4, -5.72, "Kernels in uqkernels: Numba or CUDA", color="#a05a00", ha="right", size=9)
patches, centres = {}, {}
for name, (column, row, colour, text) in BOXES.items():
    x, y = centres[name] = 3 * column, -1.22 * row
    box = FancyBboxPatch((x - WIDTH / 2, y - HEIGHT / 2 + 0.05), WIDTH, HEIGHT - 0.1, "round,pad=0.03")
    box.set(facecolor=colour, edgecolor="0.45")
    patches[name] = ax.add_patch(box)
    ax.text(x, y + 0.15, name, ha="center", va="center", weight="bold", family=None if colour == INPUT else "monospace")
    ax.text(x, y - 0.16, text, ha="center", va="center", size=9)
for flow in FLOWS:
    for tail, head in pairwise(flow):
        arrow = {"arrowstyle": "-|>", "color": "0.25", "patchA": patches[tail], "patchB": patches[head]}
        ax.annotate("", centres[head], centres[tail], arrowprops=arrow)
ax.set(xlim=(-1.6, 7.6), ylim=(-8.45, 0.5))
ax.set_axis_off()
save(figure, "architecture")
