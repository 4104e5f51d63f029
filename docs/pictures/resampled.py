import numpy as np
from _figures import panels, save, show
from scipy.ndimage import gaussian_filter

import uqengine as uq

field = gaussian_filter(np.random.default_rng(0).normal(size=(160, 160)), 5)
scan = uq.read_scan(np.abs(field) < 0.4 * field.std())
figure, (first, *others) = panels(3, size=(7, 2.6))
show(first, scan, "scan (synthetic)")
for seed, ax in enumerate(others, start=1):
    show(ax, uq.sample(uq.Resampled(scans=[scan]), scan.shape, seed), f"sample {seed}")
save(figure, "resampled")
