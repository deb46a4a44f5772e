"""One record's part of a report, once its figures and tables are written."""

from dataclasses import dataclass, field
from pathlib import Path

from harness.records.schema import Record
from harness.report.document import Block
from harness.report.equations import Passage


@dataclass(frozen=True)
class Section:
    """What the HTML page and the LaTeX document are made from.

    Attributes:
        record: The record.
        name: The start of the names of its files.
        heading: The problem and its settings.
        blocks: Its tables and paragraphs.
        tables: The path of each table's files without the suffix, and its caption.
        statement: The equations of its case.
        figures: The path of each figure's files without the suffix, and its caption.
    """

    record: Record
    name: str
    heading: str
    blocks: list[Block]
    tables: dict[Path, str]
    statement: list[Passage] = field(default_factory=list)
    figures: dict[Path, str] = field(default_factory=dict)
