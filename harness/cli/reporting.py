"""The command that turns stored records into figures, tables and a page."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from harness.cli import terminal


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="A folder of records, or one record.")],
    out: Annotated[
        Path | None, Option("--out", metavar="DIR", help="By default, DIR/report.")
    ] = None,
) -> None:
    """Draw figures, tables and an HTML page from stored records."""
    from harness.report.folder import read_all, write_report

    if terminal.rank() > 0:
        return
    records, problems = read_all(folder)
    for problem in problems:
        terminal.line(f"left out: {problem}", stderr=True)
    page = write_report(records, out or (folder if folder.is_dir() else folder.parent) / "report")
    terminal.line(
        f"Figures (PNG, PDF, SVG) and tables (CSV, Markdown, LaTeX) are beside the page:\n{page}"
    )
