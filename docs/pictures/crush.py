from _figures import panels, save

import uqengine as uq

model = uq.Model(structure=uq.TPMS(surface="gyroid", form="network", level=-0.5), noise=uq.Matern(length=0.1), alpha=0)
materials = {1: uq.J2(young=70e3, poisson=0.33, yield_stress=200, hardening=400), 0: uq.Void()}
test = uq.crush(uq.sample(model, 16, partial_volume=True), materials, strain=0.6)
strain, stress = 100 * test.strain.values, test.stress.values

figure, ax = panels()
ax.plot(strain, stress)
ax.fill_between(strain, stress, where=strain <= 50, alpha=0.2, label="energy absorption: the area up to 50 %")
ax.hlines(float(test.plateau_stress), 20, 30, "C3", linewidth=3, label="plateau stress: the mean from 20 to 30 %")
ax.plot(100 * test.plateau_end, 1.3 * test.plateau_stress, "ko", label="plateau end: 1.3 times that stress")
ax.set(xlabel="engineering strain, %", ylabel="engineering stress, MPa", xlim=0, ylim=0)
ax.legend(loc="upper left")
save(figure, "crush")
