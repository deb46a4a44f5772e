"""Compile generated C, keep it on disk, and call it."""

import contextlib
import ctypes
import functools
import hashlib
import math
import mmap
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from harness.compiler.codegen.source import Kernel
from harness.errors import InputError
from harness.machine import cpu_fingerprint

FLAGS = ("-O3", "-march=native")
# These let the compiler assume that there is no NaN or Inf, and SNES must see both.
_UNSAFE = {"-ffast-math", "-ffinite-math-only", "-funsafe-math-optimizations"}


def compiler() -> list[str]:
    """The C compiler: $CC, or the first of cc, gcc and clang."""
    named = shlex.split(os.environ.get("CC", ""))
    for command in [named] if named else [["cc"], ["gcc"], ["clang"]]:
        if shutil.which(command[0]):
            return command
    cause = f"$CC names '{named[0]}', which is not found" if named else "none is on the PATH"
    raise InputError(f"no C compiler: {cause}. Install gcc or clang, or set CC.")


@functools.cache
def _vector_math() -> bool:
    """Whether glibc has all the vector functions (2.35 and later, on x86-64)."""
    try:
        return hasattr(ctypes.CDLL("libmvec.so.1", ctypes.RTLD_GLOBAL), "_ZGVbN2v_tanh")
    except OSError:
        return False


def _build(source: str, flags: list[str], target: Path) -> None:
    """Compile aside and rename, so that no process ever sees half a library."""
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent, prefix="building-") as folder:
        code, library = Path(folder, "kernels.c"), Path(folder, "kernels.so")
        code.write_text(source)
        command = [*compiler(), *flags, "-shared", "-fPIC", "-pipe", code, "-o", library, "-lm"]
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"the C compiler failed:\n{done.stderr[-2000:]}")
        code.replace(target.with_suffix(".c"))
        library.replace(target)


class Library:
    """The kernels of one problem. The cache key covers the code, the flags and the CPU."""

    def __init__(self, kernels: Sequence[Kernel], flags: Sequence[str], cache: Path) -> None:
        prelude = Path(__file__).with_name("codegen").joinpath("prelude.h").read_text()
        source = "\n".join([prelude, *(kernel.source() for kernel in kernels)])
        safe = [flag.replace("-Ofast", "-O3") for flag in flags if flag not in _UNSAFE]
        safe += ["-DVECTOR_MATH"] * _vector_math()
        identity = repr((source, safe, cpu_fingerprint(), platform.libc_ver()))
        self.path = cache / f"{hashlib.sha256(identity.encode()).hexdigest()[:32]}.so"
        try:
            self._library = ctypes.CDLL(str(self.path))
        except OSError:
            _build(source, safe, self.path)
            self._library = ctypes.CDLL(str(self.path))
        self.lanes = ctypes.c_int.in_dll(self._library, "lanes").value

    def call(self, name: str, *arguments: np.ndarray | int | None) -> int:
        words = (a if isinstance(a, int) else _address(a) for a in arguments)
        return self.function(name, len(arguments))(*words)

    def function(self, name: str, count: int) -> Any:
        """All arguments are longs or pointers."""
        return ctypes.CFUNCTYPE(ctypes.c_long, *[ctypes.c_ssize_t] * count)((name, self._library))


def _address(array: np.ndarray | None) -> int:
    return 0 if array is None else array.ctypes.data


def arena(shapes: Sequence[tuple[int, ...]]) -> list[np.ndarray]:
    """Uninitialised arrays of doubles that each start on a cache line.

    They share one allocation, for which NumPy asks for huge pages if it is large.
    """
    sizes = [math.prod(shape) for shape in shapes]
    starts = np.cumsum([0, *(size + -size % 8 + 72 for size in sizes)])
    whole = np.empty(starts[-1] + 8)
    whole = whole[-whole.ctypes.data % 64 // 8 :]
    return [
        whole[at : at + size].reshape(shape)
        for at, size, shape in zip(starts, sizes, shapes, strict=False)
    ]


def aligned(*shape: int) -> np.ndarray:
    return arena([shape])[0]


def transient(shape: tuple[int, ...], dtype: Any = float) -> np.ndarray:
    """Zeros whose memory goes back to the system when they are dropped; malloc would keep it."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < 2**22:
        return np.zeros(shape, dtype)
    memory = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
    with contextlib.suppress(AttributeError, OSError):
        memory.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(memory, dtype).reshape(shape)


class Call:
    """A kernel with its arrays bound. `resolve` gives None for those that each call supplies."""

    def __init__(
        self, library: Library, kernel: Kernel, batches: int, resolve: Callable[[Any], Any]
    ) -> None:
        self._function, self.batches = library.function(kernel.name, 3), batches
        self.arrays = {key: resolve(key) for key in kernel.arguments}
        self._open = {key: i for i, key in enumerate(self.arrays) if self.arrays[key] is None}
        self._pointers = (ctypes.c_void_p * len(self.arrays))(*map(_address, self.arrays.values()))

    def __call__(self, only: np.ndarray | None = None, **arrays: np.ndarray | None) -> None:
        for key, index in self._open.items():
            self._pointers[index] = _address(arrays[key])
        count = self.batches if only is None else len(only)
        self._function(count, _address(only), ctypes.addressof(self._pointers))
