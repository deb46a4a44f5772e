"""Join records that differ in their meshes alone."""

import dataclasses

from harness.records.orders import observed_orders
from harness.records.schema import Record, RunRecord


def merged(records: list[Record]) -> list[Record]:
    """Join the runs of one problem on different meshes, if nothing else differs.

    Times are only compared within one record, so each mesh comes whole from a single record.
    """
    groups: list[tuple[object, Record]] = []
    for record in records:
        if not isinstance(record, RunRecord):
            groups.append((None, record))
            continue
        where = record.environment.cpu, record.environment.versions, record.environment.revision
        settings = dataclasses.replace(record.settings, cells=[], repeat=None)
        problem = record.case, record.parameters, record.case_file, record.mesh_file
        key = problem, settings, where, record.environment.ranks
        for k, (other, before) in enumerate(groups):
            if (
                other == key
                and isinstance(before, RunRecord)
                and not set(before.settings.cells) & set(record.settings.cells)
            ):
                runs = sorted(before.runs + record.runs, key=lambda run: run.cells)
                settings = dataclasses.replace(
                    record.settings, cells=sorted(before.settings.cells + record.settings.cells)
                )
                reference = before.reference if record.reference == "none" else record.reference
                groups[k] = (
                    key,
                    dataclasses.replace(
                        record,
                        runs=runs,
                        settings=settings,
                        reference=reference,
                        orders=observed_orders(runs),
                    ),
                )
                break
        else:
            groups.append((key, record))
    return [record for _, record in groups]
