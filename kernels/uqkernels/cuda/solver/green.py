"""The Green operator between cuFFT's transforms. It turns forces into displacements, in place."""

import math
from itertools import pairwise

import numpy as np

from uqkernels.arrays import DeviceArray, Shape
from uqkernels.cuda.program import Program
from uqkernels.faces import Faces, cross_coupling, wave_mixes

_AXES = (1, 2, 3)


class FourierGreen:
    """Of a periodic box."""

    def __init__(self, program: Program, forces: DeviceArray) -> None:
        from cupy.cuda import cufft
        from cupyx.scipy.fft import get_fft_plan

        _, nx, ny, nz = forces.shape
        self._program, self._forces, self._shape = program, forces, (nx, ny, nz)
        self._spectrum = program.cupy.empty((3, nx, ny, nz // 2 + 1), np.result_type(program.real, np.complex64))
        self._parts = self._spectrum.view(program.real)
        self._forward, self._backward = program.plans(
            self._shape,
            lambda: [
                get_fft_plan(forces, axes=_AXES, value_type="R2C"),
                get_fft_plan(self._spectrum, shape=self._shape, axes=_AXES, value_type="C2R"),
            ],
        )
        self._ways = cufft.CUFFT_FORWARD, cufft.CUFFT_INVERSE

    def apply(self, symbols: DeviceArray, coupling: float, sums: DeviceArray) -> None:
        self._forward.fft(self._forces, self._spectrum, self._ways[0])
        self._program.launch("green_operator", self._shape, sums, self._parts, symbols, symbols.shape[2], coupling)
        self._backward.fft(self._spectrum, self._forces, self._ways[1])


class WaveGreen:
    """Of a box with faces. cuFFT has no sine or cosine transform, so lines are padded to twice their length.

    One transform takes all three components along one axis, and one kernel leads from each transform to the next.
    """

    def __init__(self, program: Program, forces: DeviceArray, voxels: Shape, scratch: DeviceArray) -> None:
        """`scratch` has twice the size of `forces`, and `apply` overwrites it."""
        from cupy.cuda import cufft
        from cupyx.scipy.fft import get_fft_plan

        _, nx, ny, nz = forces.shape
        self._program, self._forces, self._shape, self._way = program, forces, (nx, ny, nz), cufft.CUFFT_FORWARD
        periods = {
            axis: n if nodes == n else 2 * n
            for axis, (n, nodes) in enumerate(zip(voxels, self._shape, strict=True))
            if nodes > 1  # Along a single layer, the transform changes nothing.
        }
        batches = {axis: (forces.size // self._shape[axis], period) for axis, period in periods.items()}
        halves = {axis: (count, period // 2 + 1) for axis, (count, period) in batches.items()}
        # The axes share their buffers.
        self._lines = scratch.ravel()
        spectra = program.cupy.empty(
            (max(map(math.prod, halves.values())),), np.result_type(program.real, np.complex64)
        )
        self._spectra = spectra.view(program.real)
        sources = [self._lines[: math.prod(shape)].reshape(shape) for shape in batches.values()]
        targets = [spectra[: math.prod(shape)].reshape(shape) for shape in halves.values()]
        plans = program.plans(
            tuple(batches.values()), lambda: [get_fft_plan(lines, axes=(1,), value_type="R2C") for lines in sources]
        )
        self._transforms = dict(zip(periods, zip(plans, sources, targets, strict=True), strict=True))

    def hold(self, faces: Faces) -> None:
        mixes = np.array([wave_mixes(ends, axis) for axis, ends in enumerate(faces)], self._program.real)
        self._mixes, self._cross = self._program.cupy.asarray(mixes), cross_coupling(faces)

    def _transform(self, axis: int) -> None:
        plan, lines, spectra = self._transforms[axis]
        plan.fft(lines, spectra, self._way)

    def _through(self, axes: list[int], sums: DeviceArray) -> None:
        """From the lines along the first of these axes to the spectra along the last."""
        for axis, following in pairwise(axes):
            self._transform(axis)
            self._launch("turn_lines", sums, self._lines, self._spectra, axis, following)
        self._transform(axes[-1])

    def _launch(self, name: str, sums: DeviceArray, *arguments: object) -> None:
        self._program.launch(name, self._shape, sums, self._mixes, *arguments)

    def apply(self, symbols: DeviceArray, coupling: float, sums: DeviceArray) -> None:
        axes, operator = list(self._transforms), (symbols, symbols.shape[2], coupling, self._cross)
        self._launch("pad_lines", sums, self._lines, self._forces, axes[0])
        self._through(axes, sums)
        self._launch("wave_operator", sums, self._lines, self._spectra, axes[-1], *operator)
        self._through(axes[::-1], sums)
        self._launch("pick_waves", sums, self._forces, self._spectra, axes[0])
