from _figures import panels, save, show

import uqengine as uq

if __name__ == "__main__":
    truth = uq.Model(structure=uq.Uniform(level=0.5), noise=uq.Matern(length=0.03), alpha=0.5)
    scan, guess = uq.sample(truth, (128, 128), seed=1), truth.replace(level=0, length=0.1)
    fit = uq.calibrate(guess, scan, tolerance=3e-3)
    figure, axes = panels(4, size=(9, 2.5))
    show(axes[0], scan, "scan (synthetic)")
    show(axes[1], uq.sample(guess, scan.shape, 2), "initial guess")
    show(axes[2], uq.sample(fit.model, scan.shape, 2), "fitted model")
    uq.plot_convergence(fit.history, ax=axes[3]).set_ylabel("loss")
    save(figure, "calibration")
