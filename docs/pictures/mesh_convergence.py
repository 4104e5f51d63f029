import warnings

import numpy as np
from _figures import ELASTIC, panels, save

import uqengine as uq
from uqengine.statistics.extrapolation import extrapolate

warnings.simplefilter("ignore", uq.ResultWarning)
truss = uq.Struts(nodes=[(0, 0), (1, 0), (0, 1), (1, 1)], edges=[(0, 1), (0, 2), (0, 3), (1, 2)], thickness=0.12)
model = uq.Model(structure=truss, noise=uq.Matern(length=0.06), alpha=0.008)
sizes, used = np.array([32, 40, 48, 56, 64, 80, 96, 128, 192, 256, 512]), [96, 72, 48]


def moduli(counts, grey):
    images = (uq.sample(model, (n, n), 1, partial_volume=grey) for n in counts)
    return [float(uq.deform(image, ELASTIC, uq.Uniaxial(steps=1)).young_modulus) for image in images]


figure, ax = panels()
ax.plot(1 / sizes, moduli(sizes, True), "o-", markersize=4, label="partial volumes")
ax.plot(1 / sizes, moduli(sizes, False), "s-", markersize=4, label="binary")
limit, lower, upper, _ = extrapolate(moduli(used, True), used, truss.thickness * used[0])
label = "extrapolated from 96, 72 and 48"
ax.errorbar(0, limit, [[limit - lower], [upper - limit]], fmt="kD", capsize=4, label=label)
ticks = np.array([256, 96, 64, 48, 32])
ax.set_xticks([0, *(1 / ticks)], ["∞", *ticks])
ax.set(xlabel="voxels along an edge (the axis is linear in the voxel size)", ylabel="Young's modulus, GPa")
ax.legend()
save(figure, "mesh_convergence")
