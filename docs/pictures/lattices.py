import tempfile
from pathlib import Path

import numpy as np
from _figures import SQUARE_GRID, save_with_palette
from scipy.ndimage import rotate

import uqengine as uq

lines = np.arange(250) % 48 < 10
scan = rotate(np.pad(lines | lines[:, None], 20), 6, order=0)
with tempfile.TemporaryDirectory() as folder:
    uq.align(scan, SQUARE_GRID, picture=(path := Path(folder, "cells.png")))
    save_with_palette(path.read_bytes(), "lattices")
