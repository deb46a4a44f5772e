"""Find and read the records that a report is made from."""

from pathlib import Path

from harness.errors import InputError
from harness.records import store
from harness.records.schema import Record


def read_all(folder: Path) -> tuple[list[Record], list[str]]:
    """The records under a folder, oldest first, and why any others could not be read."""
    if not folder.exists():
        raise InputError(f"there is no folder {folder}")
    records, problems = [], []
    inside = (path for path in folder.rglob("*.json", case_sensitive=False) if not path.is_dir())
    for path in [folder] if folder.is_file() else sorted(inside):
        try:
            records.append(store.load(path))
        except store.NotARecordError:
            continue
        except InputError as error:
            problems.append(str(error))
    if not records:
        raise InputError(
            problems[0] if problems else f"there is no record in {folder}; make one with `run`"
        )
    return sorted(records, key=lambda record: record.environment.created), problems
