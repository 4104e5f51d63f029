import numpy as np
from _figures import panels, save, show
from matplotlib.patches import Rectangle

import uqengine as uq

EDGE = 60
rock = uq.Model(structure=uq.Uniform(level=0.5), noise=uq.Matern(length=0.035), alpha=0.5)
crop = uq.sample(rock, (180, 180), partial_volume=True).values[:EDGE, :EDGE]
faded = np.pad(np.ones_like(crop), 40, constant_values=0.45)

figure, axes = panels(3, (8, 2.9))
for ax, name, mode in zip(axes, ("periodic", "mirror", "platens"), ("wrap", "symmetric", "constant"), strict=True):
    show(ax, np.pad(crop, 40, mode) * faded, name, vmax=1.2)
    ax.add_patch(Rectangle((39.5, 39.5), EDGE, EDGE, fill=False, color="C3"))
for bottom in (27.5, 39.5 + EDGE):
    axes[2].add_patch(Rectangle((25, bottom), EDGE + 29, 12, color="C0"))
for tail, head in ((5, 26), (135, 113)):
    axes[2].annotate("", (69.5, head), (69.5, tail), arrowprops={"arrowstyle": "-|>", "color": "C0", "linewidth": 2})
save(figure, "boundaries")
