import numpy as np
from _figures import panels, save

import uqengine as uq

metal = uq.Datasheet(young=114e3, poisson=0.34, yield_stress=880, tensile_strength=950, elongation=0.14)
table = metal.as_j2()
plastic, true_stress = np.transpose([(0, table.yield_stress), *table.hardening])
true_strain = plastic + true_stress / metal.young
engineering_stress, engineering_strain = true_stress * np.exp(-true_strain), np.expm1(true_strain)

figure, ax = panels()
ax.plot(100 * np.append(0, true_strain), np.append(0, true_stress), ".-", label="true stress and strain: the table")
ax.plot(100 * np.append(0, engineering_strain), np.append(0, engineering_stress), label="engineering stress and strain")
stated = np.array([metal.yield_stress, metal.tensile_strength])
ax.plot(100 * ([0.002, metal.elongation] + stated / metal.young), stated, "ko", label="the datasheet's two points")
ax.set(xlabel="strain, %", ylabel="stress, MPa", xlim=0, ylim=0)
ax.legend(loc="lower right")
save(figure, "materials")
