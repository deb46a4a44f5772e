"""Tables for pdflatex that need no package, and are no wider than the text of `article`."""

import itertools
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from harness.report.latex_text import ems, escaped

TEXT_WIDTH = 345.0  # points, of `article` at 10 pt
_TIGHT, _LOOSE = 6.0, 12.0  # points between columns
# The width of an em of Computer Modern at each size, in points.
_SIZES = {r"\normalsize": 10.0, r"\small": 9.25, r"\footnotesize": 8.5, r"\scriptsize": 7.97}
_UNBROKEN = 11.0  # ems: a cell or a word up to this width stays on one line


def _number(text: str) -> tuple[str, float]:
    """A number in LaTeX, with a true minus sign and power of ten, and its width in ems."""
    signed = re.sub(r"^-", "−", text)
    if found := re.fullmatch(r"(-?[\d.]+)e([-+]\d+)", text):
        power = int(found[2])
        width = ems(signed.partition("e")[0]) + 1.85 + ems(str(power).replace("-", "−"))
        return rf"${found[1]}{{\times}}10^{{{power}}}$", width
    return escaped(signed), ems(signed)


def _pieces(word: str) -> list[str]:
    """A word, or the characters of one that is too long to keep whole."""
    return [word] if ems(word) <= _UNBROKEN else list(unicodedata.normalize("NFC", word))


@dataclass(frozen=True)
class _Column:
    """Widths are in ems: of the widest cell, with all wrapped, and with nothing wrapped."""

    header: str
    cells: list[str]
    numeric: bool
    body: float
    least: float
    most: float

    @staticmethod
    def of(header: str, cells: list[str], numeric: bool) -> "_Column":
        body = max((_number(cell)[1] if numeric else ems(cell) for cell in cells), default=0.0)
        # A header may take about three lines.
        needs = [body, ems(header) / 3, *map(ems, header.split())]
        least = min(max(needs), _UNBROKEN)
        return _Column(
            header, cells, numeric, body, least, max(least, body, *map(ems, header.split("\n")))
        )


def _wrapped(text: str, width: float) -> list[str]:
    if "\n" in text and max(map(ems, text.split("\n"))) <= width + 1e-6:
        return text.split("\n")
    lines = [""]
    for word in text.split():
        for k, piece in enumerate(_pieces(word)):
            longer = lines[-1] + " " * (k == 0 and bool(lines[-1])) + piece
            lines[-1:] = (
                [longer] if ems(longer) <= width + 1e-6 or not lines[-1] else [lines[-1], piece]
            )
    return lines


def _spare(widths: Sequence[float], em: float, gap: float = _TIGHT) -> float:
    """The points that columns of these widths leave of a line."""
    return TEXT_WIDTH - em * sum(widths) - gap * (len(widths) - 1)


def _size(columns: list[_Column]) -> str | None:
    """Large type only if no cell wraps, and the smallest only if it must be. None if none fits."""
    for name in (r"\normalsize", r"\small"):
        if _spare([c.most for c in columns], _SIZES[name], _LOOSE) >= 0:
            return name
    for name in (r"\footnotesize", r"\scriptsize"):
        if _spare([c.least for c in columns], _SIZES[name]) >= 0:
            return name
    return None


def _split(columns: list[_Column]) -> list[list[_Column]]:
    """The fewest even parts that fit. Each starts with the columns that tell the rows apart."""
    first = columns[0].cells
    keys = 1 if len(set(first)) == len(first) or len(columns) < 3 else 2
    for count in range(1, len(columns) - keys + 1):
        batches = itertools.batched(columns[keys:], -(-(len(columns) - keys) // count))
        parts = [[*columns[:keys], *batch] for batch in batches]
        if all(map(_size, parts)):
            return parts
    return [columns]


def _stack(lines: list[str], side: str) -> str:
    if len(lines) == 1:
        return escaped(lines[0])
    inner = r"\\".join(map(escaped, lines))
    return rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{inner}\end{{tabular}}"


def _cell(text: str, numeric: bool, wraps: bool) -> str:
    if not wraps:
        return _number(text)[0] if numeric else escaped(text)
    words = (r"\allowbreak{}".join(map(escaped, _pieces(word))) for word in text.split())
    return r"\raggedright " + " ".join(words)


def _tabular(columns: list[_Column], em: float) -> list[str]:
    """The columns that can wrap share the width that is left over."""
    spare = _spare([c.least for c in columns], em) / em
    wanted = sum(c.most - c.least for c in columns)
    share = min(1.0, spare / wanted) if wanted else 0.0
    kinds, texts = "", []
    for column in columns:
        width = column.least + share * (column.most - column.least)
        side, wraps = "r" if column.numeric else "l", width < column.body - 1e-6
        kinds += f"p{{{width - 0.005:.2f}em}}" if wraps else side
        header = _stack(_wrapped(column.header, width), side)
        texts.append([header, *(_cell(text, column.numeric, wraps) for text in column.cells)])
    # \raggedright redefines \\, but not \tabularnewline.
    end = r" \tabularnewline" if "p" in kinds else r" \\"
    head, *body = (" & ".join(row) + end for row in zip(*texts, strict=True))
    begin = rf"\noindent\begin{{tabular}}{{@{{}}{kinds}@{{}}}}"
    gap = min(_LOOSE, _TIGHT + em * max(spare - wanted, 0) / len(columns))
    spacing = rf"\setlength{{\tabcolsep}}{{{gap / 2:.2f}pt}}%"
    return [spacing, begin, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}\par"]


def tabulars(
    caption: str,
    headers: Sequence[str],
    rows: Sequence[Sequence[str]],
    numeric: Sequence[bool],
    notes: str = "",
) -> str:
    """Set a table in the largest type that fits. If none does, split it by columns.

    Args:
        caption: It becomes a comment on the first line.
        headers: One for each column. Their line breaks are kept where there is room.
        rows: The text of each cell.
        numeric: For each column, whether it holds numbers.
        notes: A paragraph to set under the table.

    Returns:
        LaTeX to `\\input` in a `table` environment. Each part of a split table repeats the first
        column, or the first two if one does not tell the rows apart.
    """
    columns = [
        _Column.of(header, [row[k] for row in rows], numeric[k]) for k, header in enumerate(headers)
    ]
    parts = _split(columns)
    size = min((_size(part) or r"\scriptsize" for part in parts), key=_SIZES.__getitem__)
    body = "\n\\medskip\n".join("\n".join(_tabular(part, _SIZES[size])) for part in parts)
    if notes:
        text = _cell(notes, numeric=False, wraps=True)
        body += f"\n\\smallskip\\noindent\\parbox{{\\linewidth}}{{{text}}}\\par"
    return f"% {escaped(caption)}\n{{{size}\\renewcommand{{\\arraystretch}}{{1.15}}%\n{body}}}\n"
