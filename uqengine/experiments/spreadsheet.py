"""The cells of a text file or a workbook, and the numbers in them."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from uqengine.errors import InputError
from uqengine.text import decoded
from uqkernels.arrays import Array

Row = list[str]

_SEPARATORS = ("\t", ";", "|", " ", ",")
"""The comma is last, since it may be the decimal mark of a file that another separator splits as well."""
_NUMBER = re.compile(r"[-+]?(?=[.,]?\d)[\d.,' ]+(?<!,)(?:[eE][-+]?\d+)? ?%?")
_MISSING = re.compile(r"[-–—]*|[-+]?nan|#?n/?a|n\.a\.|null|none", re.IGNORECASE)
_OPEN_QUOTE = re.compile(r'(?:^|[\t;|,])"[^"]*$')
_CLOSING_QUOTE = re.compile(r'[^"]*[^"\t;|,]"(?:$|[\t;|,])')
_SPELLINGS = {
    mark: re.compile(rf"[-+]?(?:\d*|[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+)(?:[{mark}]\d*)?(?:[eE][-+]?\d+)? ?%?")
    for mark, group in (".,", ",.")
}
_LARGEST_FILE, _LARGEST_UNPACKED, _MOST_CELLS = 50_000_000, 400_000_000, 10_000_000
_LONGEST_CELL, _SAMPLED_LINES = 200, 2000
_JAPANESE_TITLES = tuple(word.encode("cp932") for word in ("試験力", "応力", "荷重"))


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: list[Row]
    is_spaced: bool = False
    """Whether spaces separate its cells, so that a title of several words is split too."""


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).translate(str.maketrans("−’", "-'", "\x1a\0\ufeff\u200b"))


def _split(line: str, separator: str) -> Row:
    """One line at a time, so that a stray quote in a title cannot swallow the data."""
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip()[:_LONGEST_CELL] for cell in cells]


def _lines(text: str) -> list[str]:
    """A quoted title of two lines is joined. An empty line takes the first one's place, to keep the line numbers."""
    lines = re.split(r"\r\n|\r|\n", _plain(text))
    for at in range(len(lines) - 1):
        is_open = lines[at].count('"') % 2 and _OPEN_QUOTE.search(lines[at][-_LONGEST_CELL:])
        if is_open and _CLOSING_QUOTE.match(lines[at + 1]):
            lines[at : at + 2] = "", f"{lines[at]} {lines[at + 1]}"
    return lines


def _text_sheet(text: str, name: str = "") -> Sheet:
    lines = _lines(text)
    filled = [line for line in lines if line.strip()]
    sample = filled[:: 1 + len(filled) // _SAMPLED_LINES]
    counts = {
        separator: sum(sum(map(is_number, _split(line, separator))) > 1 for line in sample) for separator in _SEPARATORS
    }
    separator = next(separator for separator, count in counts.items() if count >= 0.8 * max(counts.values()))
    return Sheet(name, [_split(line, separator) for line in lines], is_spaced=separator == " ")


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else re.sub(r"\s*\n\s*", " ", _plain(str(value)[:_LONGEST_CELL])).strip()
    if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return f"{100 * value:.15e}%"
    # With an exponent, 1.234 cannot be mistaken for a number with a thousands separator.
    return str(value) if isinstance(value, int) else f"{value:.16e}"


def _workbook_sheets(data: bytes) -> list[Sheet]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > _LARGEST_UNPACKED:
            raise InputError("the workbook is too large; save the sheet of one test as CSV")
    sheets, count = [], 0
    for page in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
        page.reset_dimensions()  # Some programs state a wrong size.
        rows = []
        for cells in page.iter_rows():
            if (count := count + 1 + len(cells)) > _MOST_CELLS:
                raise InputError("the workbook is too large; save the sheet of one test as CSV")
            rows.append([_cell_text(cell) for cell in cells])
        if all(not any(row[1:]) for row in rows):  # Lines of a CSV file that were pasted into one column.
            sheets.append(_text_sheet("\n".join("".join(row) for row in rows), page.title))
        else:
            sheets.append(Sheet(page.title, rows))
    return sheets


def read_sheets(path: Path) -> list[Sheet]:
    """The format is told from the content, since machines give text files all kinds of suffixes."""
    if not path.is_file():
        raise InputError("this is not a file" if path.exists() else "no such file")
    if path.stat().st_size > _LARGEST_FILE:
        raise InputError(f"it is over {_LARGEST_FILE // 10**6} MB; export the test with fewer rows")
    data = path.read_bytes()
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or encrypted Excel workbook; save it as .xlsx without a password, or as CSV")
    if data.startswith(b"\x1f\x8b"):
        raise InputError(
            "this is a compressed file, perhaps in the testing machine's own format; export the test as CSV or .xlsx"
        )
    if not data.startswith(b"PK\3\4"):
        is_japanese = any(title in data for title in _JAPANESE_TITLES)
        return [_text_sheet(data.decode("cp932", "replace") if is_japanese else decoded(data, path.name))]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and extensions, which do not matter here.
            return _workbook_sheets(data)
    except InputError:
        raise
    except Exception as error:  # A damaged archive raises errors of many kinds.
        cause = str(error).partition("\n")[0]
        raise InputError(f"it cannot be read as an .xlsx workbook ({cause:.80}); save it again, or as CSV") from None


def to_float(cell: str, mark: str) -> float:
    return float(re.sub(rf"[^-+\deE{mark}]", "", cell).replace(",", "."))


def numbers(cells: Sequence[tuple[int, str]]) -> tuple[Array, str]:
    """The values of cells, each given with its line, and the decimal mark with which all of them are numbers.

    A missing reading becomes NaN.
    """
    present = [(line, cell) for line, cell in cells if not is_missing(cell)]
    misfits = {
        mark: [(line, cell) for line, cell in present if not (is_number(cell) and spelling.fullmatch(cell))]
        for mark, spelling in _SPELLINGS.items()
    }
    mark = min(misfits, key=lambda mark: len(misfits[mark]))
    if misfits[mark]:
        line, cell = misfits[mark][0]
        raise InputError(f"line {line}: {cell!r:.40} is not a number like the others; correct or delete that row")
    if not any(misfits.values()) and (unclear := [entry for entry in present if re.search("[.,]", entry[1])]):
        line, cell = unclear[0]
        raise InputError(
            f"line {line}: {cell!r} may have a decimal or a thousands separator; save it with more decimals"
        )
    values = np.array([np.nan if is_missing(cell) else to_float(cell, mark) for _, cell in cells])
    if (huge := np.abs(values) > 1e30).any():
        raise InputError(f"line {cells[int(huge.argmax())][0]}: a number is too large; correct or delete that row")
    return np.where(np.abs(values) < 1e-30, 0.0, values), mark
