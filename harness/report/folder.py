"""`report DIR`: all figures, tables and one HTML page, written to a folder."""

from pathlib import Path

from harness.records import store
from harness.records.schema import CompareRecord, Record, RunRecord, SweepRecord
from harness.report import templating
from harness.report.document import origin, to_markdown
from harness.report.equations import statement
from harness.report.figures import CAPTIONS, draw
from harness.report.merging import merged
from harness.report.naming import stems
from harness.report.notation import typeset
from harness.report.pages import page, typeset_page
from harness.report.section import Section
from harness.report.style import SCREEN, Look
from harness.report.summary import notes
from harness.report.table import Table, markdown_text

FORMATS = "png", "pdf", "svg"


def _write_table(stored: Table, printed: Table, stem: Path, under: str = "") -> None:
    """A program reads the CSV, so it keeps the names as they are stored."""
    markdown = printed.markdown() + f"\n{markdown_text(under)}\n" * bool(under)
    texts = {"csv": stored.csv(), "md": markdown, "tex": printed.latex(under)}
    for suffix, text in texts.items():
        stem.with_name(f"{stem.name}.{suffix}").write_text(text, encoding="utf-8")


def _case_section(record: RunRecord | SweepRecord, stem: Path, look: Look) -> Section:
    heading, blocks = typeset_page(record)
    heading += " (sweep)" * isinstance(record, SweepRecord)
    under = typeset(" ".join(notes(record)), record).replace("`", "")
    tables: dict[Path, str] = {}
    for stored, printed in zip(page(record)[1], blocks, strict=True):
        if isinstance(stored, Table) and isinstance(printed, Table):
            path = stem.with_name(f"{stem.name}-table" + f"-{len(tables) + 1}" * bool(tables))
            _write_table(stored, printed, path, under)
            tables[path] = printed.caption if tables else heading
    blocks.append(origin(record.environment))
    drawn = draw(record, stem, FORMATS, look)
    figures = {path.with_suffix(""): CAPTIONS[kind] for kind, path in drawn}
    return Section(record, stem.name, heading, blocks, tables, statement(record), figures)


def _text_section(record: Record, stem: Path, look: Look) -> Section:
    heading, blocks = page(record)
    stem.with_name(f"{stem.name}.md").write_text(to_markdown(heading, blocks), encoding="utf-8")
    tables = {}
    for table in (block for block in blocks if isinstance(block, Table)):
        path = stem.with_name(f"{stem.name}-{store.safe_name(table.caption)}")
        _write_table(table, table, path)
        tables[path] = table.caption
    figures = {}
    if isinstance(record, CompareRecord):
        blocks.append(origin(record.environment))
        drawn = draw(record, stem, FORMATS, look)
        figures = {path.with_suffix(""): CAPTIONS[kind] for kind, path in drawn}
    return Section(record, stem.name, heading, blocks, tables, figures=figures)


def write_report(records: list[Record], out: Path, look: Look = SCREEN) -> Path:
    """Write the figures, the tables, index.html and proofs.tex.

    Args:
        records: Those that differ in their meshes alone are joined to a study.
        out: The folder. It is made if need be.
        look: The layout of the figures.

    Returns:
        The path of the HTML page.

    Raises:
        InputError: If the folder cannot be written to.
    """
    store.require_writable(out)
    # The long pages of the claims and the benchmark go after the cases.
    joined = sorted(merged(records), key=lambda each: not isinstance(each, RunRecord | SweepRecord))
    sections = [
        _case_section(record, out / name, look)
        if isinstance(record, RunRecord | SweepRecord)
        else _text_section(record, out / name, look)
        for record, name in zip(joined, stems(joined), strict=True)
    ]
    (out / "proofs.tex").write_text(templating.proofs(sections, look.width), encoding="utf-8")
    index = out / "index.html"
    index.write_text(templating.web_page(sections), encoding="utf-8")
    return index
