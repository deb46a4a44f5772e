"""Print, on the first rank only."""

import io
import os
import signal
import sys
import textwrap
from pathlib import Path
from typing import IO

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from harness.records.schema import Record
from harness.report.document import Block, Heading
from harness.report.pages import Page, page, typeset_page
from harness.report.table import Table

WIDTH = 80  # of prose, and of anything that is piped
_SHORT_TEXT = 21  # a column of text up to this long is not wrapped


def rank() -> int:
    """Without starting MPI, if it has not been started."""
    MPI = sys.modules.get("mpi4py.MPI")
    if MPI is not None and MPI.Is_initialized() and not MPI.Is_finalized():
        return MPI.COMM_WORLD.rank
    names = "PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK"
    return next((int(os.environ[name]) for name in names if name in os.environ), 0)


def _silence(stream: IO[str]) -> None:
    """The reader has left, as `| head` does. The command still finishes, and saves its files."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class _Console(Console):
    def on_broken_pipe(self) -> None:
        _silence(self.file)


def console(stderr: bool = False) -> Console:
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # PETSc would report `| head` as a crash
    return _Console(stderr=stderr, quiet=rank() > 0, markup=False, highlight=False, emoji=False)


def write(text: str) -> None:
    """Print text exactly as it is, for another program to read."""
    screen = console()
    if not screen.quiet:
        try:
            screen.file.write(text)
            screen.file.flush()
        except BrokenPipeError:
            _silence(screen.file)


def line(text: str, stderr: bool = False) -> None:
    """One line, never wrapped: a path or an error."""
    console(stderr).print(text, soft_wrap=True)


def _drawn(table: Table, columns: list[int], widths: list[int], width: int) -> RichTable:
    """One space parts the columns, or two as far as there is room."""
    padding = 0 if any(table.numeric) else (0, 1, 0, 0)
    drawn = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=padding)
    spare = width - sum(widths[k] + 1 for k in columns) + 1
    for place, k in enumerate(columns):
        numeric, wider = table.numeric[k], place > 0 and len(columns) - place <= spare
        drawn.add_column(
            table.headers[k],
            justify="right" if numeric else "left",
            no_wrap=numeric or widths[k] <= _SHORT_TEXT,
            min_width=widths[k] + wider if numeric else None,
            overflow="fold",
        )
    for row in table.rows:
        drawn.add_row(*(Text(str(row[k])) for k in columns))
    return drawn


def table_text(table: Table, width: int = WIDTH) -> str:
    """Lay a table out for a terminal.

    Long texts wrap. Numbers are never cut: the columns that do not fit go to a second table
    below, which repeats the first column.

    Args:
        table: What to lay out.
        width: The most characters in a line.

    Returns:
        The lines, each with its line end.
    """
    widths = [
        max(map(len, [*header.split("\n"), *(str(row[k]) for row in table.rows)]))
        for k, header in enumerate(table.headers)
    ]
    least = [
        w if numeric else min(w, _SHORT_TEXT)
        for w, numeric in zip(widths, table.numeric, strict=True)
    ]
    parts = [[0]]
    for k in range(1, len(widths)):
        if len(parts[-1]) > 1 and sum(least[j] + 1 for j in parts[-1]) + least[k] > width:
            parts.append([0])
        parts[-1].append(k)
    sheet = io.StringIO()
    # In a notebook, Rich would otherwise display the table itself, and write nothing to `sheet`.
    paper = Console(
        file=sheet, width=width, markup=False, emoji=False, color_system=None, force_jupyter=False
    )
    for count, columns in enumerate(parts):
        paper.line(min(count, 1))
        paper.print(_drawn(table, columns, widths, width))
    return "".join(f"{text.rstrip()}\n" for text in sheet.getvalue().splitlines())


def _block_text(block: Block, width: int) -> str:
    if isinstance(block, Table):
        return table_text(block, width).removesuffix("\n")
    text = block.text if isinstance(block, Heading) else block.replace("`", "")
    return textwrap.fill(text, min(width, WIDTH), break_on_hyphens=False)


def page_text(heading: str, blocks: list[Block]) -> str:
    """A page as plain text, within 80 columns."""
    return "\n\n".join(_block_text(block, WIDTH) for block in [Heading(heading), *blocks])


def show(heading: str, blocks: list[Block]) -> None:
    """Print a page: within the terminal's width, or within 80 columns if it is piped."""
    screen = console()
    width = screen.width if screen.is_terminal else WIDTH
    for place, block in enumerate([Heading(heading), *blocks]):
        screen.line(min(place, 1))
        style = "bold" if isinstance(block, Heading) else ""
        screen.print(_block_text(block, width), style=style, soft_wrap=True)


def show_record(record: Record, own: Page | None = None) -> None:
    """Print a record's page, or one's `own` about it: with λ and 256², if the output is Unicode."""
    plain = own or page(record)
    show(*(typeset_page(record, plain) if console().encoding.startswith("utf") else plain))


def saved(record: Path, figures: list[Path]) -> None:
    line(f"\nRecord:  {record}")
    for k, figure in enumerate(figures):
        line(f"{'' if k else 'Figures:':8} {figure}")
