import numpy as np
from _figures import panels, save, show
from scipy.ndimage import gaussian_filter

import uqengine as uq

waves = gaussian_filter(np.random.default_rng(0).normal(size=(128, 128)), 3)
grey = (40 + 160 * gaussian_filter((abs(waves) < 0.7 * waves.std()) * 1.0, 0.6)).astype("uint8")
scan = uq.read_scan(grey, partial_volume=True)

figure, axes = panels(4, (9, 2.5))
show(axes[0], scan, "The scan")
for seed, ax in enumerate(axes[1:], 1):
    show(ax, uq.sample(uq.Resampled(scans=[scan]), (128, 128), seed, partial_volume=True), f"Sample {seed}", "Blues")
save(figure, "foam")
