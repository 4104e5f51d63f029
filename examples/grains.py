"""The texture of a printed wall in ten phases: layers of long grains whose tilt alternates, with small ones between."""

import numpy as np

import uqengine as uq


class Layers(uq.Structure):
    """Positive in every other layer, negative in the rest, and zero between them."""

    pairs: int

    def intensity(self, points, box, seed):
        return np.sin(2 * np.pi * self.pairs * points[1] / box[1])


leaning = [uq.Matern(length=0.012, nu=4, lengthscales=(8, 1), rotation=angle) for angle in (60, 120) for _ in range(4)]
small = [uq.Matern(length=0.006, nu=4)] * 2
# Each phase has a noise of its own. The layers favour one tilt or the other, and a constant the small grains.
weights = np.column_stack([np.eye(10), [9] * 4 + [-9] * 4 + [0] * 2, [0] * 8 + [2.5] * 2])
GRAINS = uq.MultiPhase(fields=[*leaning, *small, Layers(pairs=2), uq.Uniform(level=1)], weights=weights)

if __name__ == "__main__":
    uq.write_image(uq.sample(GRAINS, (512, 512)), "grains.tif")
