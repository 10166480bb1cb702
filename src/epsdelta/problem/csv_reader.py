"""Matrices as spreadsheets, MATLAB, NumPy and pandas write them in text."""

import csv
import re
from dataclasses import dataclass

import numpy as np

from epsdelta.geometry import Array
from epsdelta.problem.arrays import Numbers, check_size, flatten_line
from epsdelta.problem.limits import MAX_ENTRIES
from epsdelta.problem.refusal import Refusal, counted, describe_value
from epsdelta.problem.scalars import parse_number, read_number

_MISSING = re.compile(r"#.*|n/?a|null|none|nil|true|false|err(or)?:?[0-9]*", re.IGNORECASE)
_COMMA_NUMBER = re.compile(r"[^0-9,.]?[0-9]+(?:,[0-9]+)?(?:[eE][+-]?[0-9]+)?")
_NUMBERED_NAME = re.compile(r"([^\W\d]+)[ (\[]?([0-9]{1,6})\b")
_INDEX_HEADINGS = ("", "id", "index", "row", "no", "nr", "unnamed: 0")
_DECIMAL_DOUBT = 'Say which with `decimal: "."` or `decimal: ","` beside `file`'


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]


def read_csv(text: str, decimal: str | None, header: bool | None) -> Numbers:
    """The matrix in a table, without titles, column and row names, comments and empty rows."""
    if max(map(text.count, ",;\t\n")) > 4 * MAX_ENTRIES:
        raise Refusal(f"the table is larger than the limit of {MAX_ENTRIES:,} entries")
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if _has_content(line)]
    if not lines:
        raise Refusal("the file has no numbers")
    delimiter = _delimiter([line for _, line in lines], decimal)
    rows = _table(lines, delimiter, check_names=header is None)
    texts = dict(lines)
    whole_lines = [_Row(row.line, [texts[row.line].strip()]) for row in rows]
    may_be_column = decimal is None and all(_may_be_one_number(row.cells[0]) for row in whole_lines)
    commas = {"," in row.cells[0] for row in whole_lines}
    if may_be_column and commas == {True, False}:
        # Not flattened: it could also be a damaged table, so it must not pass for a row.
        return Numbers((_numbers(whole_lines, ";", ","),))

    may_be_numbered = len(rows) > 1 and rows[0].line == lines[0][0] and _counts_up(rows[0].cells)
    if may_be_numbered and header:
        rows = rows[1:]
    readings, doubt = [_numbers(rows, delimiter, decimal)], ""
    if may_be_column and commas == {True}:
        readings.append(_numbers(whole_lines, ";", ","))
        doubt = f"`{whole_lines[0].cells[0]}` could be one number or two. {_DECIMAL_DOUBT}"
    elif may_be_numbered and header is None and all(map(_is_written_as_floats, rows[1:])):
        readings.append(readings[0][1:])
        doubt = "the first row could number the columns. Say so with `header: true` or `header: false`"
    return Numbers(tuple(map(flatten_line, readings)), doubt)


def _has_content(line: str) -> bool:
    line = line.strip()
    is_comment = line.startswith(("#", "%")) and not re.match(r"#[A-Z/0]+[!?]|#N/?[AV]|#+[,;]", line)
    return bool(line.strip(',;|"\t ')) and not is_comment and not re.fullmatch(r'"?sep=.?"?', line)


def _delimiter(lines: list[str], decimal: str | None) -> str:
    """The delimiter of the last line that looks like numbers, since a title may hold anything."""
    numeric = [line for line in lines if not re.search(r"[^\W\d_]{4}", line)] or lines
    sample = re.sub(r'"[^"]*"', "0", numeric[-1]).strip()
    for delimiter in ";\t|":
        if delimiter in sample and not (delimiter == "\t" and re.search(",\t|\t,", sample)):
            return delimiter
    if "," in sample and decimal != "," and not re.search(r"[0-9],[0-9]+ +[^\s,]", sample):
        return ","
    return " "


def _is_label(cell: str) -> bool:
    """Whether a cell is a name, and not a number, a damaged number or a missing one."""
    if parse_number(cell.replace(",", ".")) is not None or _MISSING.fullmatch(cell):
        return False
    return bool(re.match(r"[\[(]?[^\W\d]", cell) or re.search(r"[^\W\d_]{4}", cell))


def _table(lines: list[tuple[int, str]], delimiter: str, check_names: bool) -> list[_Row]:
    rows: list[_Row] = []
    heading: list[str] = []
    for number, line in lines:
        line = " ".join(line.split()) if delimiter == " " else line
        try:
            cells = [
                cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            ]
        except csv.Error as error:
            raise Refusal(f"line {number}: {error}") from None
        if not rows and _is_heading(cells, delimiter):
            heading = cells
            if check_names:
                _check_order(heading, number)
        elif rows or not heading or not _is_units(cells):
            rows.append(_Row(number, cells))
    if not rows:
        raise Refusal("the file has no numbers")
    check_size((len(rows), max(len(row.cells) for row in rows)))
    first = [row.cells[0] for row in rows]
    is_index = bool(heading) and heading[0].lower() in _INDEX_HEADINGS and _counts_up(first)
    if is_index or all(map(_is_label, first)):
        rows = [_Row(row.line, row.cells[1:]) for row in rows]
    # Spreadsheets pad a table that does not start in the first column, or has a wider title.
    used = [index for row in rows for index, cell in enumerate(row.cells) if cell] or [0]
    start, stop = min(used), max(used) + 1
    return [_Row(row.line, row.cells[start:stop]) for row in rows]


def _check_order(names: list[str], line: int) -> None:
    """Columns are taken by position, so names such as x3, x2, x1 would be misread without a word."""
    latest: dict[str, tuple[int, str]] = {}
    for match in filter(None, map(_NUMBERED_NAME.match, names)):
        stem, number = match[1].casefold(), int(match[2])
        if stem in latest and number < latest[stem][0]:
            raise Refusal(
                f"line {line}: column {describe_value(latest[stem][1])} comes before "
                f"{describe_value(match.string)}, but columns are read by position, not by name. "
                "Put them in order, or keep this order with `header: true` beside `file`"
            )
        latest[stem] = number, match.string


def _is_heading(cells: list[str], delimiter: str) -> bool:
    if cells[0] == "" and len(cells) > 1 and cells[1:] == [str(index) for index in range(len(cells) - 1)]:
        return delimiter == ","  # pandas' default
    filled = [cell for cell in cells if cell]
    labels = sum(map(_is_label, filled))
    # A title such as `Plant 3 matrix` falls into words where spaces separate the columns.
    return labels == len(filled) or (delimiter == " " and labels > 1 and _is_label(filled[0]))


def _is_units(cells: list[str]) -> bool:
    return all(cell in ("", "-", "[-]", "%", "°C") or _is_label(cell) for cell in cells)


def _may_be_one_number(line: str) -> bool:
    return bool(_COMMA_NUMBER.fullmatch(line)) and parse_number(line.replace(",", ".")) is not None


def _is_written_as_floats(row: _Row) -> bool:
    return all(re.search("[.,e]", cell) for cell in row.cells)


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(start + index) for index in range(len(cells))] for start in (0, 1))


def _numbers(rows: list[_Row], delimiter: str, decimal: str | None) -> Array:
    decimal = decimal or _decimal_mark([cell for row in rows for cell in row.cells], delimiter)
    values = []
    for row in rows:
        if len(row.cells) != len(rows[0].cells):
            found, wanted = counted(len(row.cells), "entry"), len(rows[0].cells)
            raise Refusal(f"line {row.line} has {found}, but line {rows[0].line} has {wanted}")
        for column, cell in enumerate(row.cells, 1):
            try:
                values.append(_read_cell(cell, decimal))
            except Refusal as refusal:
                raise Refusal(f"line {row.line}, entry {column}: {refusal.reason}") from None
    if not values:
        raise Refusal("the file has no numbers")
    return np.array(values).reshape(len(rows), -1)


def _read_cell(cell: str, decimal: str) -> float:
    if not cell:
        raise Refusal("this cell is empty. Write 0 if that is meant")
    if decimal == "," and "." in cell:
        raise Refusal(f"{describe_value(cell)} has a point, but this file has decimal commas")
    return read_number(cell.replace(decimal, "."))


def _decimal_mark(cells: list[str], delimiter: str) -> str:
    mark = "," if any("," in cell for cell in cells) else "."
    marked = [cell for cell in cells if mark in cell]
    if mark == "," and (pointed := next((cell for cell in cells if "." in cell), None)):
        found = f"{describe_value(marked[0])} has a comma and {describe_value(pointed)} a point"
        raise Refusal(f"{found}. Use one decimal mark throughout, and no thousands separators")
    # Semicolons go with decimal commas, and every other delimiter with points.
    is_usual = (mark == ",") == (delimiter == ";")
    grouped = re.compile(rf"\D?[1-9][0-9]{{0,2}}[{mark}][0-9]{{3}}")
    if marked and not is_usual and all(map(grouped.fullmatch, marked)):
        raise Refusal(f"in `{marked[0]}`, `{mark}` could mark decimals or thousands. {_DECIMAL_DOUBT}")
    return mark
