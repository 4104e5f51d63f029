import numpy as np
from _figures import ELASTIC, SQUARE_GRID, panels, save, show

import uqengine as uq

plate = np.hypot(*(np.indices((200, 200)) - 99.5)) > 16
rough = uq.Model(structure=SQUARE_GRID.replace(thickness=0.12, cells=(2, 2)), noise=uq.Matern(length=0.03), alpha=0.01)
lattice = np.roll(uq.sample(rough, (160, 160), partial_volume=True).values, 40, (0, 1))

figure, axes = panels(2, (8, 3.4))
for ax, image, title in zip(axes, (plate, lattice), ("A hole", "A rough grid"), strict=True):
    spots = uq.hot_spots(image, ELASTIC, uq.Uniaxial(), length=8)
    figure.colorbar(show(ax, spots.concentration, f"{title}, in horizontal tension", "viridis"), shrink=0.85)
    ax.plot(*spots.place.values, "o", color="C3", markersize=14, fillstyle="none")
save(figure, "analyses")
