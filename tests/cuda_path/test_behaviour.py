import os
import subprocess
import sys
import threading
from collections import Counter

import numpy as np
import pytest

import uqengine as uq
from cases import MATERIALS, POROUS, ROCK, ROOT, ROUGH_OCTET, small_study, toy_sized
from cluster.rig import threaded_cluster, wait_until
from cuda_path.stand_in import arrays, kernels, modules
from cuda_path.stand_in.modules import installed
from uqengine.cli import main
from uqengine.cluster.local import LocalWorkers, pool_for
from uqkernels.cuda import program
from uqkernels.selection import gpu

pytestmark = [pytest.mark.cuda, toy_sized]
PHASE = uq.sample(ROCK, (9, 8, 7), device="cpu")


def test_what_an_iteration_costs():
    costs = []
    for tolerance in (1e-2, 1e-4):
        with installed():
            iterations = int(uq.deform(PHASE, MATERIALS, uq.Uniaxial(steps=2), tolerance=tolerance).iterations)
            costs.append(Counter(arrays.counts, iterations=iterations))
    extra = costs[1] - costs[0]
    per_iteration = {name: count / extra["iterations"] for name, count in extra.items()}
    assert per_iteration == {
        **dict.fromkeys(("iterations", "trial_stress", "nodal_forces", "green_operator", "finish_sums", "advance"), 1),
        **{"launches": 5, "transforms": 2, "to host": 1, "bytes to host": 10 * 16 * 8},
    }


def test_threads_loop_when_the_grid_has_too_few_blocks(monkeypatch):
    monkeypatch.setattr(program, "_MOST_BLOCKS", 2)
    with installed():
        on_gpu, on_cpu = (uq.sample(ROUGH_OCTET, (7, 30, 29), device=device) for device in ("cuda", "cpu"))
        np.testing.assert_array_equal(on_gpu, on_cpu)
        np.testing.assert_allclose(
            *(uq.homogenize(on_cpu, MATERIALS, device=d).stiffness for d in ("cuda", "cpu")), atol=2e-3
        )


def test_every_block_has_work_in_a_half_spectrum(monkeypatch):
    monkeypatch.setattr(program, "_MOST_BLOCKS", 8)
    with installed():
        kernels_of = program.Program(modules.cupy, np.float32)
        sums, _ = kernels_of.new_sums((4, 32, 32), 1)
        spectrum, symbols = (modules.cupy.full(shape, 1, np.float32) for shape in ((3, 4, 32, 34), (3, 3, 32)))
        kernels_of.launch("green_operator", (4, 32, 32), sums, spectrum, symbols, 32, 0.5)
        assert (sums.get().reshape(8, -1).sum(axis=1) > 0).all()


def test_many_warps_finish_a_sum():
    with installed():
        kernels_of = program.Program(modules.cupy, np.float32)
        sums, totals = kernels_of.new_sums((128, 128, 128), 2)
        sums[...] = modules.cupy.asarray(terms := np.random.default_rng(0).random(sums.shape))
        np.testing.assert_allclose(kernels_of.totals(sums, totals), terms.sum(axis=1), rtol=1e-13)
        assert np.count_nonzero(totals.get()) == 2 * 16


@pytest.mark.parametrize(("boundary", "plans"), [("periodic", 2), ("mirror", 3)])
def test_plans_are_kept_from_solve_to_solve(boundary, plans):
    def solved(phase, device):
        return uq.deform(phase, MATERIALS, uq.Uniaxial(steps=1), boundary=boundary, device=device).stress

    with installed():
        for phase, made in ((PHASE.values, plans), (1 - PHASE.values, plans), (PHASE.values[:6], 2 * plans)):
            np.testing.assert_allclose(solved(phase, "cuda"), solved(phase, "cpu"), rtol=1e-3)
            assert arrays.counts["plans"] == made


def test_a_view_that_cufft_would_refuse_is_copied():
    grains = uq.MultiPhase(fields=[ROCK.noise] * 3, weights=np.eye(3))
    with installed():
        second = modules.cupy.asarray(np.random.default_rng(0).random((2, 3, 3, 3), np.float32))[1]
        with pytest.raises(RuntimeError, match="CUFFT_INVALID_VALUE"):
            modules.cupy.fft.rfftn(second, axes=(0, 1, 2))
        np.testing.assert_allclose(gpu().rfftn(second).get(), np.fft.rfftn(second.get()), atol=1e-5)
        assert loss_of(grains, (5, 7, 9), "cuda") == pytest.approx(loss_of(grains, (5, 7, 9), "cpu"), rel=1e-3)


def loss_of(model, shape, device):
    from calibration.test_gradients import problem
    from uqengine.calibration.loss import loss_and_gradient

    return loss_and_gradient(model, model.parameters, (1, 2), *problem(model, shape, device, np.float32))[0]


@pytest.mark.parametrize(("workers", "threads"), [(3, 1), (1, 3)])
def test_the_workers_of_a_users_cluster_share_out_the_gpus(tmp_path, workers, threads):
    def which(phase, curve):
        (tmp_path / f"thread-{threading.get_ident()}").touch()
        wait_until(lambda: len(list(tmp_path.glob("thread-*"))) == 3)
        return arrays.current_gpu()

    with installed(gpus=3), threaded_cluster(workers, threads) as client:
        results = uq.run(
            small_study(samples=6, quantities={"gpu": which}, baselines=False), tmp_path / "out.zarr", client
        )
    assert set(results.gpu.values.ravel()) == {0, 1, 2}


def test_auto_takes_a_working_gpu_and_says_which():
    for gpus, expected in ((1, "cuda"), (0, "cpu")):
        with installed(gpus=gpus):
            assert uq.homogenize(PHASE, MATERIALS).attrs["device"] == expected


def test_a_gpu_that_does_not_work_is_passed_over_with_the_reason(caplog):
    caplog.set_level("WARNING")  # A running Dask cluster mutes this handler.
    with installed(bytes=0):
        assert uq.homogenize(PHASE, MATERIALS).attrs["device"] == "cpu"
    assert "the GPU does not work" in caplog.text


def test_cuda_without_a_gpu_is_refused_before_any_work(tmp_path):
    with installed(gpus=0), pytest.raises(uq.InputError, match=r"no GPU is visible.*or choose the device 'cpu'"):
        uq.run(small_study(), tmp_path / "out.zarr", device="cuda")
    assert not list(tmp_path.iterdir())


def test_running_out_of_memory_names_the_size():
    with installed(bytes=10**6), pytest.raises(MemoryError, match=r"GPU ran out of memory.*needs about 37 MB"):
        uq.deform(np.ones((64, 64, 64), int), MATERIALS, uq.Uniaxial())


def test_a_local_cluster_has_one_worker_for_each_gpu_and_the_store_records_it(tmp_path):
    with installed(gpus=3):
        with pool_for(LocalWorkers(), "auto", 1, 100) as pool:
            assert len(pool.client.nthreads()) == 3
        study = small_study(samples=6, quantities={"gpu": lambda phase, curve: arrays.current_gpu()})
        results = uq.run(study, tmp_path / "out.zarr")
    assert set(results.gpu.values.ravel()) == {0, 1, 2}
    assert {results.device.flag_meanings.split()[code] for code in results.device.values.ravel()} == {"cuda"}
    np.testing.assert_allclose(results.stress, uq.run(study, tmp_path / "cpu.zarr", device="cpu").stress, rtol=1e-3)


def test_the_doctor_compares_the_devices(capsys):
    with installed():
        assert main(["doctor"]) == 0
    assert capsys.readouterr().out.count("gpu against cpu") == 8


def test_the_doctor_catches_a_wrong_kernel(capsys, monkeypatch):
    wrong = program.source().replace("relief = 3 * shear", "relief = 3.3f * shear")
    assert wrong != program.source()
    monkeypatch.setattr(program, "source", lambda: wrong)
    with installed():
        assert main(["doctor"]) == 1
    assert "FAILED" in capsys.readouterr().out


def test_every_kernel_is_clean_under_the_sanitizers():
    script = "from cuda_path.test_behaviour import launch_every_kernel; launch_every_kernel()"
    runtimes = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    settings = {"LD_PRELOAD": " ".join(runtimes), "ASAN_OPTIONS": "detect_leaks=0", kernels.SANITIZE: "1"}
    subprocess.run([sys.executable, "-c", script], cwd=ROOT / "tests", env=os.environ | settings, check=True)


def launch_every_kernel():
    from calibration.test_gradients import CASES, problem
    from uqengine.calibration.fitting import Fitting
    from uqengine.calibration.loss import loss_and_gradient
    from uqengine.calibration.settings import FitSettings
    from uqengine.resources import select_device

    with installed():
        for name in ("octet, odd", "octet, even", "cracks", "particles, norm 1", "particles, 2D"):
            model, shape = CASES[name]
            phase = uq.sample(model, shape, device="cuda")
            for dtype in (np.float32, np.float64):
                loss_and_gradient(model, model.parameters, (1, 2), *problem(model, shape, "cuda", dtype))
            materials = {0: uq.Elastic(young=50, poisson=0.2), 1: MATERIALS[1].replace(hardening=[(0.01, 0.5)])}
            uq.homogenize(phase, materials, device="cuda")
            uq.deform(phase, materials, uq.Uniaxial(steps=1), device="cuda", precision="float64", fields=True)
            shares = uq.sample(model, shape, partial_volume=True, device="cuda") if "octet" in name else phase
            uq.homogenize(shares, POROUS, boundary="mirror", tolerance=0.1, device="cuda")
            uq.deform(shares, materials, uq.Uniaxial(steps=1), boundary="platens", tolerance=0.1, device="cuda")
            for image, boundary in ((phase, "periodic"), (shares, "mirror")):
                uq.conduct(image, {0: 1, 1: 7}, boundary=boundary, tolerance=0.1, device="cuda")
        printed = CASES["a printed grid, 2D"][0].replace(alpha=0.01)
        scans = [uq.sample(printed, (24, 12), seed, partial_volume=True, device="cpu") for seed in (1, 2)]
        target, gpu = Fitting(printed, scans, FitSettings(), 0).comparison.target(), select_device("cuda")
        loss_and_gradient(printed, ["waviness"], (1, 2), 0.01, target.on(gpu), gpu)
        blocks = np.ones((3, 3, 7), int)
        uq.deform(blocks, MATERIALS, uq.Uniaxial(steps=2), scheme="spectral", device="cuda")
        blocks[:, :, 3] = 0
        for sides in ("free", "periodic"):
            uq.crush(blocks, POROUS, strain=0.16, sides=sides, speed=10, device="cuda")
        missing = [name for name in kernels.kernel_names(program.source()) if not arrays.counts[name]]
        assert not missing, missing
