import numpy as np
from _figures import panels, save

import uqengine as uq

moduli = np.random.default_rng(0).normal(9, 0.4, 200)
quantile, tail_mean = (float(measure(moduli, 0.9, tail="lower")) for measure in (uq.value_at_risk, uq.cvar))
points = np.linspace(7.8, 10.2, 200)

figure, ax = panels()
ax.hist(moduli, 20, density=True, color="0.8", label="200 samples")
ax.plot(points, uq.max_entropy(moduli).pdf(points), label="maximum-entropy density")
ax.axvline(quantile, color="C1", label="value-at-risk: the 10th percentile")
ax.axvline(tail_mean, color="C3", label="CVaR: the mean below it")
ax.set(xlabel="Young's modulus", ylabel="probability density")
figure.legend(loc="outside right center")
save(figure, "results")
