"""`RawModule`, by g++."""

import ctypes
import hashlib
import os
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from filelock import FileLock

from .arrays import computing, counts, inner, limits, ndarray

SHIM = Path(__file__).with_name("shim.h")
SANITIZE = "STAND_IN_SANITIZE"


def kernel_names(code):
    return re.findall(r"^(?:KERNEL\(|extern \"C\" __global__ void )(\w+)", code, re.MULTILINE)


def build(code, options):
    sanitizers = (
        ["-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-O1"] if os.environ.get(SANITIZE) else []
    )
    flags = ["-O2", *sanitizers, "-fno-strict-aliasing", "-shared", "-fPIC", "-Wl,-Bsymbolic", *options]
    text = "\n".join([SHIM.read_text(), code, *(f"EXPORT({name})" for name in kernel_names(code))])
    folder = Path(tempfile.gettempdir()) / f"uqengine-stand-in-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    library = folder / f"{hashlib.sha256(repr((text, flags)).encode()).hexdigest()[:20]}.so"
    with FileLock(library.with_suffix(".lock")):
        if not library.exists():
            draft = library.with_suffix(".partial")
            subprocess.run(["g++", *flags, "-x", "c++", "-", "-o", draft], input=text, text=True, check=True)
            draft.replace(library)
    return ctypes.CDLL(library)


def _passed(argument):
    """An argument's type as the shim writes it, and its bytes, by CuPy's rules."""
    if isinstance(argument, ndarray):
        memory = inner(argument)
        if not memory.flags.c_contiguous:
            raise TypeError("a kernel sees only the pointer of an array with strides")
        return "*" + memory.dtype.char.replace("q", "l"), np.array(memory.ctypes.data, np.uintp)
    if not isinstance(argument, np.generic | int | float):
        raise TypeError(f"a {type(argument).__name__} was passed to a kernel")
    return " " + np.array(argument).dtype.char.replace("q", "l"), np.array(argument)


class RawKernel:
    def __init__(self, library, name):
        self.name, self._run = name, library[f"run_{name}"]
        library[f"describe_{name}"](signature := ctypes.create_string_buffer(256))
        self._signature = signature.value.decode()

    @computing()
    def __call__(self, grid, block, args):
        across, down = (*grid, 1)[:2]
        if not (type(grid) is type(block) is type(args) is tuple and all(type(n) is int for n in grid + block)):
            raise TypeError("grid, block and args must be tuples, the first two of ints")
        if not (0 < across < 2**31 and 0 < down < 2**16 and 0 < block[0] <= 1024 and block[0] % limits["warp"] == 0):
            raise ValueError(f"no GPU launches {grid} blocks of {block}")
        codes, values = zip(*map(_passed, args), strict=True)
        if "".join(codes) != self._signature:
            raise TypeError(f"{self.name} takes {self._signature!r}, not {''.join(codes)!r}")
        counts["launches"] += 1
        counts[self.name] += 1
        if self._run(across, down, block[0], (ctypes.c_void_p * len(values))(*(v.ctypes.data for v in values))):
            raise RuntimeError(f"the lanes of a warp part ways before a shuffle in {self.name}")


class RawModule:
    def __init__(self, code, *, options):
        if type(options) is not tuple:
            raise TypeError("options must be a tuple")
        self._code, self._options = code, options

    @computing()
    def get_function(self, name):
        return RawKernel(build(self._code, self._options), name)
