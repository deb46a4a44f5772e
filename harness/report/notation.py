"""Names and sizes as a paper prints them: λ for lam, and 256² for 256 cells along each side.

CSV keeps the names that `--set` takes.
"""

import dataclasses
import re
import unicodedata

from harness.records.schema import Benchmark, CaseRecord, RunRecord
from harness.report.table import Number, Table

GREEK = {
    unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda"): letter
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
_SHORT = {"lam": "λ", "lamb": "λ", "lmbda": "λ", "lamda": "λ", "eps": "ε"}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def symbol(name: str) -> str:
    """The Greek letter that a name spells, as in lam, Omega or mu_0; otherwise the name."""
    found = re.fullmatch(r"([A-Za-z][a-z]+)_?([0-9]*)", name)
    if not found or not (letter := (GREEK | _SHORT).get(found[1].lower())):
        return name
    return (letter.upper() if name[0].isupper() else letter) + found[2].translate(_SUBSCRIPTS)


def superscript(number: int) -> str:
    """A whole number as an exponent."""
    return str(number).translate(_SUPERSCRIPTS)


def box_power(record: CaseRecord) -> str:
    """² if the domain is a rectangle and ³ if it is a box, so that 16 cells a side are 16²."""
    if not isinstance(record, RunRecord) or record.mesh_file:
        return ""
    samples = next((run.samples for run in record.runs if run.samples), None)
    if samples is None or len(samples.low) != 2 or None in samples.values:
        return ""
    return "³" if samples.plane is not None or record.parameters.get("dim") == 3 else "²"


def typeset(text: str, record: CaseRecord) -> str:
    """Put symbols for the record's parameters, and give a count of cells its power."""
    symbols = {name: symbol(name) for name in record.parameters}
    text = re.sub(
        r"(?<![\w=.-])\w+(?![\w-]|\.\w| \()", lambda word: symbols.get(word[0], word[0]), text
    )
    return re.sub(r"(?<=\d)(?= cells\b)", box_power(record), text)


def typeset_table(table: Table, record: CaseRecord) -> Table:
    """`typeset` for a caption and headers, and for the column of cells."""
    counts = "{}" + box_power(record)
    rows = [
        [
            Number(cell.value, counts) if header == "cells" and isinstance(cell, Number) else cell
            for header, cell in zip(table.headers, row, strict=True)
        ]
        for row in table.rows
    ]
    headers = [typeset(header, record) for header in table.headers]
    return dataclasses.replace(
        table, caption=typeset(table.caption, record), headers=headers, rows=rows
    )


def problem_name(each: Benchmark) -> str:
    """A benchmark's case, element and mesh, as "bratu, P1, 40³"."""
    family = "Q" if each.cell_type in ("quadrilateral", "hexahedron") else "P"
    power = {"interval": "", "triangle": "²", "quadrilateral": "²"}.get(each.cell_type, "³")
    mesh = f", {each.cells}{power}" * (each.case != "cantilever")  # which is no cube
    return f"{each.case}, {family}{each.degree}{mesh}"
