"""Tables of numbers, as programs write them and as spreadsheets save them again."""

import csv
import re
from collections.abc import Iterator, Sequence

from stationd.formats.text import finite

# What a spreadsheet puts in a cell that it cannot compute. It looks like a comment.
_BAD_CELL = r"(N/[AD]|NV|¡?(DIV/0|VALUE|VALEUR|VALOR|WERT|REF|BEZUG|NUM|ZAHL|NULL)!|NAME\?)"
_COMMENT = re.compile(rf'#(?!{_BAD_CELL}(?![^\s,;"]))')
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+(e[+-]?\d+)?", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")


def uncommented(line: str) -> str:
    return _COMMENT.split(line, maxsplit=1)[0]


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def split_cells(line: str, delimiter: str) -> list[str]:
    try:
        found = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise ValueError(f"not a line of CSV: {error}") from None
    return [cell.strip() for cell in found]


def cells(line: str) -> list[str]:
    """Splits a line at spaces, tabs, semicolons or commas. Decimal commas become points."""
    line = uncommented(line).strip()
    first = next(iter(line.split(None, 1)), "")
    if ";" in line and not re.search(r"\d\s+\S", line.partition(";")[0]):
        found = line.split(";")
    elif "\t" not in line and (line == first or re.search(r',.*,|,$|[."].*,|,\D', first[:200])):
        found = re.findall(r'\s*("[^"]*"|[^,]*),', line + ",")
    else:
        found = re.findall(r'"[^"]*"|\S+', line)
    found = [cell.strip(' \t"') for cell in found]
    while found and not found[-1]:
        found.pop()
    if "," not in line:
        return found
    has_points = any("." in cell and is_number(cell) for cell in found)
    return [_with_point(cell, has_points) for cell in found]


def _with_point(cell: str, among_points: bool) -> str:
    grouped = _THOUSANDS.fullmatch(cell)
    if _DECIMAL_COMMA.fullmatch(cell):
        # Among decimal points, 1,234 could be either, so it is left to be refused.
        return cell if grouped and among_points else cell.replace(",", ".")
    return cell.replace(",", "") if grouped else cell


def data_rows(lines: Sequence[str]) -> Iterator[tuple[int, list[str]]]:
    """Each line's number and cells, without the titles and headings above the first numbers."""
    begun = False
    for number, line in enumerate(lines, 1):
        if row := cells(line):
            begun = begun or sum(map(is_number, row)) > 1
            if begun:
                yield number, row


def station_code(cell: str) -> str:
    """A station's number, allowing for a spreadsheet's lost leading zeros and added `.0`."""
    value = finite(cell)
    if not (value.is_integer() and 0 <= value < 1e9):
        raise ValueError(f"{cell!r} is not a station's number")
    return f"{int(value):04d}"
