"""Store a record, and show it."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from harness.cli import terminal
from harness.parallel import error_channel, on_root
from harness.records import store
from harness.records.schema import CompareRecord, Record, RunRecord, SweepRecord

if TYPE_CHECKING:
    from mpi4py import MPI


def world() -> "MPI.Comm":
    from mpi4py import MPI

    error_channel()
    return MPI.COMM_WORLD


@contextlib.contextmanager
def working(out: Path, as_json: bool) -> Iterator[None]:
    """Check the output folder first. With --json, whatever else prints goes to standard error."""
    on_root(world(), lambda: store.require_writable(out))
    if not as_json:
        yield
        return
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(original, 1)
        os.close(original)


def deliver(record: Record, out: Path, as_json: bool) -> Path:
    def on_first_rank() -> Path:
        path = store.save(record, out)
        if as_json:
            terminal.write(store.dumps(record))
        else:
            terminal.show_record(record)
        figures = []
        if isinstance(record, RunRecord | SweepRecord | CompareRecord):
            from harness.report.figures import draw

            figures = [figure for _, figure in draw(record, path.with_suffix(""), ("png",))]
        if not as_json:
            terminal.saved(path, figures)
        return path

    return on_root(world(), on_first_rank)


def finish(record: RunRecord | SweepRecord) -> None:
    """Exit with 1 if a consistent method has failed."""
    if record.failed:
        results = record.runs if isinstance(record, RunRecord) else record.branches
        failures = {
            each.method: each.failure for each in results if each.consistent and each.failure
        }
        terminal.line("failed: " + "; ".join(f"{k}: {v}" for k, v in failures.items()), stderr=True)
        raise typer.Exit(1)
