import numpy as np
from _figures import ELASTIC, panels, save

import uqengine as uq

model = uq.Model(structure=uq.Uniform(level=-0.5), noise=uq.Matern(length=0.05), alpha=0.5)
image = uq.sample(model, 40, 2, partial_volume=True)


def solved(tolerance):
    result = uq.deform(image, ELASTIC, uq.Uniaxial(steps=1), tolerance=tolerance)
    return int(result.iterations), float(result.young_modulus)


tolerances = (0.05, 0.02, 0.01, 5e-3, 2e-3, 1e-3)
(counts, moduli), (count, modulus), exact = np.transpose([*map(solved, tolerances)]), solved(None), solved(5e-4)[1]
figure, ax = panels()
ax.plot(counts, 100 * (moduli / exact - 1), "o-", label="with an explicit tolerance")
for tolerance, x, y in zip(tolerances, counts, 100 * (moduli / exact - 1), strict=True):
    ax.annotate(f"{tolerance:g}", (x, y), (4, 6), textcoords="offset points")
ax.plot(count, 100 * (modulus / exact - 1), "D", label="by default")
ax.axhline(0, color="0.7", linewidth=0.8)
ax.set(xlabel="iterations", ylabel="error of Young's modulus, %", title="A random solid with thin members, 40³")
ax.margins(0.1)
ax.legend()
save(figure, "solver")
