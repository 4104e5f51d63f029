"""NVRTC needs no GPU."""

import re
from typing import get_args

import numpy as np
import pytest

from cuda_path.stand_in.kernels import kernel_names
from uqkernels.cpu.device import KERNELS
from uqkernels.cuda import program
from uqkernels.device import Kernel

pytestmark = pytest.mark.cuda


def compiled(dtype, architecture):
    """The binary, and the assembler's report. CuPy itself adds -ftz=true to our options."""
    from cupy_backends.cuda.libs import nvrtc

    unit = nvrtc.createProgram(program.source(), "kernels.cu", (), ())
    try:
        nvrtc.compileProgram(
            unit,
            [*program.compile_options(dtype), "-ftz=true", f"-arch={architecture}", "--ptxas-options=-v", "--no-cache"],
        )
    except nvrtc.NVRTCError:
        pytest.fail(nvrtc.getProgramLog(unit))
    return nvrtc.getCUBIN(unit), nvrtc.getProgramLog(unit), nvrtc.getPTX(unit).decode()


@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_every_kernel_compiles_and_float32_spills_nothing(dtype, architecture):
    binary, report, assembly = compiled(dtype, architecture)
    found = re.findall(
        r"properties for (\w+)\n.*?(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes spill loads", report
    )
    assert binary
    assert "warning" not in report
    assert {name for name, *_ in found} >= set(kernel_names(program.source()))
    with_atomics = {text.partition("(")[0] for text in assembly.split(".entry ") if re.search(r"\b(atom|red)\.", text)}
    assert with_atomics == {"displace_adjoint"}  # All others give the same bits in every run.
    assert max(map(int, re.findall(r"Used (\d+) registers", report))) * 256 <= 2**16
    if dtype == np.float32:
        assert [entry for entry in found if entry[1:] != ("0", "0", "0")] == []


def test_each_cpu_kernel_has_its_twin():
    assert set(KERNELS) == set(get_args(Kernel)) <= set(kernel_names(program.source()))


@pytest.mark.parametrize("shape", [(1, 4096, 4096), (384, 384, 384), (2048, 2048, 2048), (100_000, 3, 3)])
def test_a_large_grid_gets_all_the_blocks_and_a_small_one_no_idle_ones(shape):
    assert program.blocks_for(shape) == 1024
    assert (program.blocks_for((1, 1, 1)), program.blocks_for((5, 16, 17))) == (1, 10)
