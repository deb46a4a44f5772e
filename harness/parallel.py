"""Errors across ranks: raise one rank's error on all of them, or end them all."""

import fcntl
import functools
import os
import pickle
import stat
import sys
import termios
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from mpi4py import MPI


def _attempt[T](work: Callable[[], T]) -> tuple[T | None, Exception | None]:
    try:
        return work(), None
    except Exception as error:
        return None, error


def _portable(error: Exception | None) -> Exception | None:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


def together[T](comm: "MPI.Comm", work: Callable[[], T]) -> T:
    """Run `work` on all ranks. If it fails on one, it fails on all."""
    return _together(comm, work, True)


def _together[T](comm: "MPI.Comm", work: Callable[[], T], active: bool) -> T:
    if comm.size == 1 and active:
        return work()
    result, error = _attempt(work) if active else (None, None)
    for failure in [error, *comm.allgather(_portable(error))]:
        if failure is not None:
            raise failure
    return cast(T, result)


def on_root[T](comm: "MPI.Comm", work: Callable[[], T]) -> T:
    """Run `work` on rank 0, and give its result to all."""
    result = _together(comm, work, comm.rank == 0)
    return result if comm.size == 1 else comm.bcast(result)


def root_first[T](comm: "MPI.Comm", work: Callable[[], T]) -> T:
    """Run `work` on rank 0, and then on the others."""
    first = _together(comm, work, comm.rank == 0)
    later = _together(comm, work, comm.rank != 0)
    return first if comm.rank == 0 else later


@functools.cache
def error_channel() -> "MPI.Comm":
    """A communicator for `agreed`. All ranks must ask for it once, before any can fail."""
    from mpi4py import MPI

    return MPI.COMM_WORLD.Dup()


_lonely = False


def agreed(comm: "MPI.Comm", patience: float = 10.0) -> bool:
    """Called by a rank that has failed: whether all the others fail too, within seconds."""
    global _lonely
    if comm.size > 1 and not _lonely:
        arrival, deadline = error_channel().Ibarrier(), time.monotonic() + patience
        while not arrival.Test() and not (_lonely := time.monotonic() > deadline):
            time.sleep(0.01)
    return not _lonely


def _unread(descriptor: int) -> bool:
    """Whether `descriptor` is a pipe that still holds some of what was written to it."""
    is_pipe = stat.S_ISFIFO(os.fstat(descriptor).st_mode)
    return is_pipe and any(fcntl.ioctl(descriptor, termios.FIONREAD, bytes(4)))


def abort(comm: "MPI.Comm", code: int, message: str, patience: float = 10.0) -> None:
    """End all ranks, once the launcher has read `message`: at an abort it drops unread output."""
    try:
        print(f"rank {comm.rank}: {message}", file=sys.stderr, flush=True)
        deadline = time.monotonic() + patience
        while _unread(sys.stderr.fileno()) and time.monotonic() < deadline:
            time.sleep(0.01)
    finally:
        comm.Abort(code)
