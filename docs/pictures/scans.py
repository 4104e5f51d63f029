import numpy as np
from _figures import panels, save, show
from scipy.ndimage import gaussian_filter

import uqengine as uq

rng = np.random.default_rng(0)
waves = gaussian_filter(rng.normal(size=(256, 256)), 14)
solid = (abs(waves) < 0.5 * waves.std()).reshape(64, 4, 64, 4).mean(axis=(1, 3))
grey = 40 + 160 * gaussian_filter(solid, 0.6) + rng.normal(0, 5, solid.shape)
binary = uq.read_scan(grey)

figure, axes = panels(4, (9.5, 2.6))
show(axes[0], grey, "The scan", "gray")
axes[1].hist(grey.ravel(), 50, color="0.6")
axes[1].axvline(binary.attrs["threshold"], color="C3")
axes[1].set(title="Histogram and threshold", xlabel="grey value", yticks=[])
show(axes[2], binary, "Binary", "gray")
show(axes[3], uq.read_scan(grey, partial_volume=True), "With partial volumes", "gray")
save(figure, "scans")
