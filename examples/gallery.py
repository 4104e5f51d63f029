"""Draws docs/gallery.jpg, the paper's materials from its stated parameters: python examples/gallery.py"""

from pathlib import Path

import numpy as np
from grains import GRAINS
from matplotlib.figure import Figure
from scipy import ndimage
from scipy.spatial.transform import Rotation
from scipy.special import ndtri

import uqengine as uq


def model(structure, alpha, length, **noise):
    return uq.Model(structure=structure, noise=uq.Matern(length=length, nu=2, **noise), alpha=alpha)


TENTH = uq.Uniform(level=ndtri(0.1))
MODELS = {
    "Gaussian, fraction 0.1, ℓ = 0.1": model(TENTH, 0.5, 0.1),
    "ℓ = 0.05, lengthscales (10, 1, 1)": model(TENTH, 0.5, 0.05, lengthscales=(10, 1, 1)),
    "folded, ℓ = 0.1": model(uq.Uniform(level=ndtri(0.05)), 0.5, 0.1, folded=True),
    "spheres, τ = 0.08": model(uq.Particles(count=30, radius=0.08), 0.01, 0.03),
    "discs (3, 1, 3), τ = 0.05": model(uq.Particles(count=30, radius=0.05, lengthscales=(3, 1, 3)), 0.01, 0.03),
    "beams (200, 1, 1), τ = 0.05": model(uq.Particles(count=1, radius=0.05, lengthscales=(200, 1, 1)), 0.01, 0.03),
    "cracks, 2τ = 0.02": model(uq.Cracks(count=20, opening=0.02), 0.005, 0.03),
    "gyroid, τ = 0.05": model(uq.Gyroid(level=0.05), 0.03, 0.015),
    "octet as designed, 2τ = 0.165": model(uq.Octet(thickness=0.165), 0, 0.04),
    "octet, the first guess": model(uq.Octet(thickness=0.3), 0.1, 0.1),
    "octet, calibrated": model(uq.Octet(thickness=0.168), 0.0198, 0.0432),
    "octet, α = 0.03, ℓ = 0.01": model(uq.Octet(thickness=0.165), 0.03, 0.01),
    "octet, α = 0.03, ℓ = 0.1": model(uq.Octet(thickness=0.165), 0.03, 0.1),
    "lattice as designed": model(uq.Octet(thickness=0.055, cells=(3, 3, 3)), 0, 0.0144),
    "lattice as manufactured": model(uq.Octet(thickness=0.056, cells=(3, 3, 3)), 0.0067, 0.0144),
}


def shaded(solid):
    """A view from above one corner: the first solid voxel on each ray, lit by its normal and dimmed by depth."""
    turn, size = Rotation.from_euler("zx", [32, -68], degrees=True).as_matrix().T, int(1.7 * len(solid))
    smooth = ndimage.gaussian_filter(np.pad(solid, 2).astype(np.float32), 0.6)
    view = ndimage.affine_transform(smooth, turn, len(smooth) / 2 - turn @ np.full(3, size / 2), (size,) * 3, order=1)
    view = view[..., ::-1]
    depth = (view > 0.4).argmax(axis=2)
    normal = np.array([np.take_along_axis(slope, depth[..., None], 2)[..., 0] for slope in np.gradient(view)])
    light = np.tensordot([0.4, -0.5, 0.77], normal, 1) / (np.linalg.norm(normal, axis=0) + 1e-9)
    return np.where(depth > 0, (0.25 + 0.75 * light.clip(0)) * (1.05 - 0.8 * depth / size), 1).T


if __name__ == "__main__":
    figure = Figure(figsize=(12, 12.4), layout="constrained")
    *panels, last = figure.subplots(4, 4).ravel()
    for panel, (title, material) in zip(panels, MODELS.items(), strict=True):
        panel.imshow(shaded(uq.sample(material, 128, seed=2).values), "bone", origin="lower", vmin=0, vmax=1)
        panel.set_title(title)
    last.imshow(uq.sample(GRAINS, (400, 400)).T, "tab10", origin="lower", interpolation="nearest")
    last.set_title("printed grains, ten phases")
    for panel in figure.axes:
        panel.set_axis_off()
    figure.savefig(Path(__file__).parents[1] / "docs" / "pictures" / "gallery.jpg", dpi=100, pil_kwargs={"quality": 85})
