"""FFCx with the kernels' compiler flags, and a cache that is as safe as theirs."""

import contextlib
import fcntl
from collections.abc import Iterator
from pathlib import Path

from mpi4py import MPI

import ufl
from dolfinx import fem, jit

from harness.fem import FLAGS, compiler
from harness.machine import cpu_fingerprint
from harness.parallel import on_root


@contextlib.contextmanager
def ffcx_options(comm: MPI.Comm) -> Iterator[dict[str, object]]:
    """JIT options, to be used within the block.

    FFCx does not key its cache by CPU, so each CPU gets a folder. It also takes the source file
    of a killed compile for one in progress, and times out; under a lock, such files can go.
    """
    cache = Path(jit.get_options()["cache_dir"], f"native-{cpu_fingerprint()}")
    with contextlib.ExitStack() as stack:

        def prepare() -> None:
            cache.mkdir(parents=True, exist_ok=True)
            lock = stack.enter_context((cache / "lock").open("w"))
            with contextlib.suppress(OSError):  # some cluster file systems have no locks
                fcntl.flock(lock, fcntl.LOCK_EX)
                names = {path.name for path in cache.iterdir()}
                for name in names:
                    if name.endswith(".c") and f"{name}.cached" not in names:
                        (cache / name).unlink()

        on_root(comm, prepare)
        try:
            yield {
                "cache_dir": cache,
                "cffi_extra_compile_args": [*FLAGS, "-g0", "-w"],
                "timeout": 60,
            }
        except Exception:
            compiler()  # names the cause, if it is a missing compiler
            raise


def compile_form(form: ufl.Form, comm: MPI.Comm) -> fem.Form:
    with ffcx_options(comm) as options:
        return fem.form(form, jit_options=options)
