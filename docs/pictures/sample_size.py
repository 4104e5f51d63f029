from tempfile import TemporaryDirectory

import numpy as np
from _figures import panels, save
from scipy.stats import t

import uqengine as uq

WITHIN = 0.04
study = uq.Study(
    model=uq.Model(structure=uq.Uniform(level=0.5), noise=uq.Matern(length=0.05), alpha=0.5),
    materials={1: uq.Elastic(young=10, poisson=0.3), 0: uq.Elastic(young=2, poisson=0.3)},
    loads=[uq.Uniaxial(steps=1)],
    shape=(24, 24),
    samples=1000,
    precision={"within": WITHIN},
)
with TemporaryDirectory() as folder:
    moduli = uq.run(study, f"{folder}/precise.zarr").young_modulus.values.ravel()
counts = np.arange(4, len(moduli) + 1)
means = np.array([moduli[:n].mean() for n in counts])
halves = np.array([t.ppf(0.975, n - 1) * moduli[:n].std(ddof=1) / np.sqrt(n) for n in counts])

figure, ax = panels()
ax.plot(1 + np.arange(len(moduli)), moduli, ".", color="0.5", label="samples")
ax.plot(counts, means, label="mean so far")
ax.fill_between(counts, means - halves, means + halves, alpha=0.25, label="95 % confidence interval")
ax.hlines(means[-1] * (1 + np.array([-WITHIN, WITHIN])), 1, counts[-1], "C3", "--", label="required precision")
ax.set(xlabel="number of samples", ylabel="Young's modulus")
figure.legend(loc="outside right center")
save(figure, "sample_size")
