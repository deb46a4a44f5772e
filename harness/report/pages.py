"""The heading and the blocks of any record."""

from harness.records.schema import BenchRecord, ClaimsRecord, Record, RunRecord, SweepRecord
from harness.report.claims import claims_page
from harness.report.document import Block
from harness.report.performance import performance_page
from harness.report.summary import summarise


def page(record: Record) -> tuple[str, list[Block]]:
    """A record as the terminal and Markdown show it."""
    if isinstance(record, RunRecord | SweepRecord):
        table, paragraphs = summarise(record)
        return table.caption, [table, *paragraphs]
    assert isinstance(record, BenchRecord | ClaimsRecord)
    return performance_page(record) if isinstance(record, BenchRecord) else claims_page(record)
