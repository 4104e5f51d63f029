import numpy as np
from _figures import ELASTIC, panels, save

import uqengine as uq

walls = np.arange(124) % 40 < 4
grid = walls[:, None] | walls
found = uq.buckle(grid, ELASTIC, uq.Uniaxial(direction=(0, 1), strain=-0.01), boundary="platens")
points = np.array(np.nonzero(grid), float)

figure, ax = panels(size=(5, 3.8))
ax.plot(*points, "s", color="0.85", markersize=1.5)
ax.plot(*(points + 12 * found.mode.values[:, grid]), "s", color="C0", markersize=1.5)
ax.hlines([-3, 126], -10, 134, "0.25", linewidth=6)
ax.set_aspect("equal")
ax.set_axis_off()
save(figure, "buckling")
