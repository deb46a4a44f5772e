"""The command that turns stored records into figures, tables and a page."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from harness.cli import terminal
from harness.report.reading import read_all


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="A folder of records, or one record.")],
    out: Annotated[
        Path | None, Option("--out", metavar="DIR", help="By default, DIR/report.")
    ] = None,
    journal: Annotated[
        bool, Option("--journal", help="Figures without titles, one column (84 mm) wide.")
    ] = False,
    width: Annotated[
        float | None, Option("--width", metavar="MM", help="The figures' width in millimetres.")
    ] = None,
) -> None:
    """Draw figures, tables and an HTML page from stored records."""
    if terminal.rank() > 0:
        return
    records, problems = read_all(folder)
    for problem in problems:
        terminal.line(f"left out: {problem}", stderr=True)
    # Matplotlib is slow to load, so a wrong folder is reported first.
    from harness.report.folder import write_report
    from harness.report.style import look_of

    look = look_of(journal, width)
    out = out or (folder if folder.is_dir() else folder.parent) / "report"
    page = write_report(records, out, look)
    terminal.line(
        f"Figures (PNG, PDF, SVG) and tables (CSV, Markdown, LaTeX) are beside the page:\n{page}"
    )
