"""The product can use only what the stand-in offers, and here that is held against the installed CuPy."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from cuda_path.stand_in import arrays, modules

pytestmark = pytest.mark.cuda


@pytest.fixture(scope="module")
def cupy():
    import cupy

    return cupy


def parameters(function):
    """Compiled functions state their signature only in their docstring."""
    try:
        return list(inspect.signature(function).parameters)
    except ValueError:
        return [
            re.split("[:=]", part)[0].split()[-1]
            for part in re.search(r"\((.*)\)", function.__doc__)[1].split(", ")
            if part
        ]


def test_names_and_keywords_exist(cupy):
    import cupyx.scipy.fft
    import cupyx.scipy.ndimage
    import cupyx.scipy.sparse

    for ours, real in ((modules.cupy, cupy), (modules.fft, cupy.fft), (modules.runtime, cupy.cuda.runtime)):
        assert [name for name in vars(ours) if not hasattr(real, name)] == []
    for owner, table in (
        (cupy, modules.CONSTRUCTORS | modules.FUNCTIONS),
        (cupy.ndarray, arrays.METHODS),
        (cupy.fft, modules.TRANSFORMS),
        (cupy.lib.stride_tricks, modules.STRIDE_TRICKS),
        (cupyx.scipy.fft, modules.SCIPY_TRANSFORMS),
        (cupyx.scipy.ndimage, modules.FILTERS),
    ):
        for name, used in table.items():
            real = [parameter for parameter in parameters(getattr(owner, name)) if parameter != "self"]
            positional, _, named = (part.split() for part in used.partition("*"))
            assert real[: len(positional)] == positional, name
            assert set(named) <= set(real) or (name, real[-1]) == ("pad", "kwargs"), name
    assert "constant_values" in cupy.pad.__doc__
    assert [name for name, used in modules.UFUNCS.items() if getattr(cupy, name).nin != len(used.split())] == []
    offered = {name for name in (*vars(arrays.SparseMatrix), "get", "shape") if name != "__doc__"}
    matrix = cupyx.scipy.sparse.csr_matrix
    assert [name for name in offered if not hasattr(matrix, name)] == []
    assert any({"arg1", "shape"} <= set(parameters(base.__init__)) for base in matrix.__mro__[:-1])
    assert all(hasattr(cupy.cuda.Stream, name) for name in ("__enter__", "__exit__"))
    assert [name for name in vars(arrays.ndarray) if name != "_transfer" and not hasattr(cupy.ndarray, name)] in (
        [],
        ["__index__"],
    )
    assert {"code", "options"} <= set(parameters(cupy.RawModule))
    assert parameters(cupy.RawModule.get_function)[1] == "name"
    assert parameters(cupy.RawKernel.__call__)[1:4] == ["grid", "block", "args"]
    assert parameters(cupyx.scipy.fft.get_fft_plan) == parameters(modules.Plan)
    assert [parameters(function)[:n] for function, n in ((cupy.zeros, 2), (cupy.empty, 2), (cupy.full, 3))] == [
        ["shape", "dtype"],
        ["shape", "dtype"],
        ["shape", "fill_value", "dtype"],
    ]
    assert callable(cupy.cuda.Device.use)
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
    assert issubclass(cupy.cuda.runtime.CUDARuntimeError, RuntimeError)


def test_plans_are_used_as_cupys_source_declares_them(cupy):
    """Importing this module would need cuFFT's library, so its Cython source is read."""
    folder = Path(cupy.__file__).parent / "cuda"
    plan = (folder / "cufft.pyx").read_text().partition("class PlanNd")[2]
    assert f"def fft({', '.join(parameters(modules.Plan.fft))})" in plan
    for name, value in vars(modules.cuda.cufft).items():
        assert f"{name} = {value}" in (folder / "cufft.pxd").read_text()


def test_importing_and_cpu_work_never_ask_cuda_anything():
    """A context comes only from a call into CUDA, and every one of ours starts with the census."""
    script = """import sys, uqengine as uq, uqkernels.selection as selection
[getattr(uq, name) for name in uq.__all__], uq.describe([[0, 1]] * 2, device="cpu")
assert not selection._census.cache_info().misses and "uqkernels.cuda" not in sys.modules"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_stand_in_is_strict():
    from uqkernels.cuda import program

    field = modules.cupy.zeros((4, 4), np.float32)
    kernel = modules.cupy.RawModule(code=program.source(), options=program.compile_options(np.float32)).get_function(
        "finish_sums"
    )
    sums = modules.cupy.zeros((1, 4), np.float64)
    kernel((1,), (32,), (sums, sums, np.int32(4)))
    for misuse in (
        lambda: field + np.zeros(4),
        lambda: np.zeros(4) + field,
        lambda: modules.cupy.sqrt(np.zeros(4)),
        lambda: np.asarray(field),
        lambda: float(field.sum()),
        lambda: field.sum(initial=1),
        lambda: field * field.sum(dtype=float),
        lambda: modules.cupy.pad([1.0], 1),
        lambda: modules.MODULES["cupyx.scipy.ndimage"].label(np.ones((2, 2))),
        lambda: kernel((1,), (32,), (sums, sums, 4)),
        lambda: kernel((1,), (32,), (sums, field, np.int32(4))),
        lambda: kernel((1,), (32,), (sums, np.zeros(4), np.int32(4))),
        lambda: kernel((1,), (32,), (sums, sums[:, ::2], np.int32(2))),
    ):
        with pytest.raises(TypeError):
            misuse()
