import numpy as np

import uqengine as uq


class Waves(uq.Structure):
    """A structure as a user would write it."""

    height: float
    ripple: float = 0.1

    def intensity(self, points, box, seed):
        x, y, *_ = points
        return self.height - np.cos(2 * np.pi * x / box[0]) ** 2 + self.ripple * np.sin(2 * np.pi * y / box[1])

    def derivatives(self, points, box, seed):
        return {"height": 1, "ripple": np.sin(2 * np.pi * points[1] / box[1])}
