"""The Green operator between cuFFT's transforms. It turns forces into displacements, in place."""

import math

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

    def apply(self, faces: Faces, symbols: DeviceArray, coupling: float, sums: DeviceArray) -> None:
        self._forward.fft(self._forces, self._spectrum, self._ways[0])
        self._program.launch("green_operator", self._shape, sums, self._parts, symbols, symbols.shape[2], coupling)
        self._backward.fft(self._spectrum, self._forces, self._ways[1])


class WaveGreen:
    """Of a box with faces. cuFFT has no sine or cosine transform, so lines are padded to twice their length."""

    def __init__(self, program: Program, forces: DeviceArray, voxels: Shape) -> None:
        from cupy.cuda import cufft
        from cupyx.scipy.fft import get_fft_plan

        _, nx, ny, nz = forces.shape
        self._program, self._shape, self._way = program, (nx, ny, nz), cufft.CUFFT_FORWARD
        self._forces, self._components = forces, list(forces)
        batches = [
            (nx * ny * nz // nodes, n if nodes == n else 2 * n) for n, nodes in zip(voxels, self._shape, strict=True)
        ]
        halves = [(count, period // 2 + 1) for count, period in batches]
        # The three axes share their buffers, and take one component at a time.
        lines = program.cupy.empty((max(map(math.prod, batches)),), program.real)
        spectra = program.cupy.empty((max(map(math.prod, halves)),), np.result_type(program.real, np.complex64))
        self._lines = [lines[: math.prod(shape)].reshape(shape) for shape in batches]
        self._spectra = [spectra[: math.prod(shape)].reshape(shape) for shape in halves]
        self._parts = spectra.view(program.real)
        self._plans = program.plans(
            tuple(batches), lambda: [get_fft_plan(batch, axes=(1,), value_type="R2C") for batch in self._lines]
        )

    def _project(self, faces: Faces, sums: DeviceArray) -> None:
        for axis, (lines, spectra, plan) in enumerate(zip(self._lines, self._spectra, self._plans, strict=True)):
            for field, mix in zip(self._components, wave_mixes(faces[axis], axis).tolist(), strict=True):
                along = (field, axis, lines.shape[1], *mix)
                self._program.launch("pad_lines", self._shape, sums, lines, *along)
                plan.fft(lines, spectra, self._way)
                self._program.launch("pick_waves", self._shape, sums, self._parts, *along)

    def apply(self, faces: Faces, symbols: DeviceArray, coupling: float, sums: DeviceArray) -> None:
        self._project(faces, sums)
        operator = (symbols, symbols.shape[2], coupling, cross_coupling(faces))
        self._program.launch("wave_operator", self._shape, sums, self._forces, *operator)
        self._project(faces, sums)
