"""Rows of text cells, from delimited text, a workbook or a DataFrame. No row is a header yet."""

import csv
import gc
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pandas as pd

from kininfer.arrays import Array
from kininfer.errors import InputError, Notice, plural
from kininfer.io.results import FORMULA
from kininfer.io.text import workbook
from kininfer.io.text.decoding import decode, split_lines

SPACES = " "
TITLE_ROWS = 50  # how far down a header is looked for, which bounds the work

_SEPARATORS = "\t;,|"
_TOTALS = ("Total", "TOTAL", "Totals", "Grand Total", "Sum", "SUM", "Mean", "Average")
_QUOTED = re.compile(r'"[^"]*"')
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_DECLARED = re.compile(r'"?sep=(.)"?[ \t,;]*(?=[\r\n])', re.IGNORECASE)
_SETTING = re.compile('"?#[#%]')  # there may be hundreds of these above a table
# Quotes, and every space but tabs and line ends. Unicode's last is U+3000.
_PADDING = {*"\u200b\"'", *filter(str.isspace, map(chr, range(0x3001)))} - set("\t\r\n")


@dataclass(frozen=True, eq=False)
class Grid:
    """The rows that are not empty, their cells stripped of spaces and quoting.

    Attributes:
        name: the source, for messages.
        rows: lists of cells, not all of one length.
        lines: where each row starts in the source, counted from 1.
        separator: what parted the cells; "" for a workbook or a DataFrame.
        warnings: what the reader had to say.
        notes: how it has understood the source so far.
    """

    name: str
    rows: list[list[str]]
    lines: list[int]
    separator: str = ""
    warnings: tuple[Notice, ...] = ()
    notes: tuple[str, ...] = ()

    def error(self, row: int, message: str) -> InputError:
        unit = "line" if self.separator else "row"
        return InputError(f"{self.name}, {unit} {self.lines[row]}: {message}")

    def take(self, rows: Sequence[int]) -> "Grid":
        """The given rows, which keep their line numbers."""
        return replace(self, rows=[self.rows[r] for r in rows], lines=[self.lines[r] for r in rows])

    def warned(self, *warnings: Notice) -> "Grid":
        return replace(self, warnings=(*self.warnings, *warnings))

    def noted(self, *notes: str) -> "Grid":
        return replace(self, notes=(*self.notes, *notes))

    def matrix(self, width: int | None = None) -> Array:
        """The first `width` cells of each row, as objects; by default as many as all rows have."""
        width = min(map(len, self.rows), default=0) if width is None else width
        rows = [cells if len(cells) == width else cells[:width] for cells in self.rows]
        return np.array(rows, object).reshape(len(rows), width)

    def body(self, start: int, width: int, model: str = "the header") -> list[int]:
        """The rows from `start` on that are not comments; each must have `width` cells."""
        kept = []
        for row in range(start, len(self.rows)):
            cells = self.rows[row]
            if cells[0].startswith("#") and _is_comment(cells, width):
                continue
            if len(cells) < width or any(cells[width:]):
                count = len(cells) if len(cells) < width else filled_width(cells)
                raise self.error(
                    row,
                    f"this row has {plural(count, 'cell')}, but {model} has {width}. "
                    "Give every row a cell for each column, and check that the file is whole.",
                )
            kept.append(row)
        label, *sums = filter(None, self.rows[kept[-1]]) if len(kept) > 1 else [""]
        if label in _TOTALS and not any(map(str.isalpha, sums)):
            raise self.error(kept[-1], f'a row "{label}" sums up the table. Remove it.')
        return kept


def filled_width(cells: list[str]) -> int:
    """The length of a row without its trailing empty cells."""
    width = len(cells)
    while width and not cells[width - 1]:
        width -= 1
    return width


def read_grids(data: bytes, name: str) -> list[Grid]:
    """The one grid of a text file, or a grid for each sheet of a workbook that holds anything."""
    if data.startswith((workbook.ZIP, workbook.OLD_EXCEL)):
        sheets = [(t, rows) for t, rows in workbook.read_sheets(data, name) if any(map(any, rows))]
        grids = [
            _tidy(f"{name}, sheet {title}" if len(sheets) > 1 else name, enumerate(rows, 1))
            for title, rows in sheets
        ]
    else:
        text, warnings = decode(data, name)
        grids = [text_grid(text, name, warnings=warnings)]
    if not (grids := [grid for grid in grids if grid.rows]):
        raise InputError(f"{name} is empty. Check that it is the file you meant.")
    return grids


def text_grid(
    text: str, name: str, separator: str | None = None, warnings: tuple[Notice, ...] = ()
) -> Grid:
    """Split text at `separator`, or at the one that gives the most regular rows."""
    if declared := _DECLARED.match(text):
        separator, text = declared[1], text[declared.end() :]
    lines = split_lines(text, name)
    separator = separator or _find_separator(lines)
    rows: Iterable[tuple[int, list[str]]]
    if separator == SPACES:
        rows = enumerate(map(_words, lines), 1)
    elif '"' in text:
        rows = _quoted_rows(text, name, separator)
    else:
        rows = enumerate((line.split(separator) for line in lines), 1)
    clean = not any(mark in text for mark in _PADDING) and (separator == "\t" or "\t" not in text)
    return _tidy(name, rows, separator, warnings, clean=clean)


def word_grid(lines: list[str], name: str, warnings: tuple[Notice, ...] = ()) -> Grid:
    """For formats that take spaces, commas and semicolons alike."""
    rows = (re.findall(r'[^\s,;"]+', line) for line in lines)
    return _tidy(name, enumerate(rows, 1), SPACES, warnings, clean=True)


def frame_grid(frame: pd.DataFrame, name: str) -> Grid:
    """A DataFrame's column names and values; its rows count from 1."""
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    values = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    rows = ([workbook.cell_text(v).strip() for v in row] for row in [list(frame.columns), *values])
    grid = _tidy(name, enumerate(rows), clean=True)
    if not grid.rows:
        raise InputError(f"{name} is empty. Check that it is the table you meant.")
    return grid


def _is_comment(cells: list[str], width: int) -> bool:
    """A sample may be named `#12`, so a full row is a comment only if it reads like one."""
    return len(cells) < width or (cells[0].startswith("# ") and not any(cells[1:]))


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Python would search the rows for cycles again and again, for half of the time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@_collector_paused()
def _tidy(
    name: str,
    numbered: Iterable[tuple[int, list[str]]],
    separator: str = "",
    warnings: tuple[Notice, ...] = (),
    *,
    clean: bool = False,
) -> Grid:
    rows, lines = [], []
    for line, cells in numbered:
        if not clean:
            cells = list(map(str.strip, cells))
            joined = "".join(cells)
            if "'" in joined or "\u200b" in joined or '="' in joined:
                cells = list(map(_bare, cells))
        if any(cells):
            rows.append(cells)
            lines.append(line)
    return Grid(name, rows, lines, separator, warnings)


def _bare(cell: str) -> str:
    """Undo what keeps a spreadsheet from running or reformatting a cell."""
    if cell.startswith("'") and FORMULA.match(cell):
        return cell[1:]
    if cell.startswith('="') and cell.endswith('"') and cell.count('"') == 2:
        return cell[2:-1]
    return cell.strip("\u200b")


def _words(line: str) -> list[str]:
    if '"' not in line:
        return line.split()
    return [bare or inner.replace('""', '"') for inner, bare in _WORD.findall(line)]


def _find_separator(lines: list[str]) -> str:
    filled = (line for line in lines if line.strip() and not _SETTING.match(line))
    sample = list(islice(filled, 4 * TITLE_ROWS))
    sample = [line for line in sample if not line.startswith("# ")] or sample or [""]
    sample = _QUOTED.sub("q", "\n".join(sample)).split("\n")
    best, best_score = SPACES, (0, 0)
    for separator in _SEPARATORS:
        counts = [line.count(separator) for line in sample]
        present = Counter(filter(None, counts))
        # Titles may outnumber the rows of a short table, but they do not end it.
        if 2 * present.total() > len(sample) or all(counts[-2:]):
            score = max((rows, count) for count, rows in present.items())
            if score > best_score:
                best, best_score = separator, score
    if best == "|" and "|" not in sample[0] and len(sample[0].split()) == len(sample[-1].split()):
        return SPACES  # the bars are those of phased calls
    words = sample[-1].split()
    inside = sum(word.count(best) == 1 and best in word.strip(best) for word in words)
    if best in ",|" and len(words) > 3 and 2 * inside > len(words) >= sample[-1].count(best):
        return SPACES  # the marks stand inside calls
    return best


@_collector_paused()
def _quoted_rows(text: str, name: str, separator: str) -> list[tuple[int, list[str]]]:
    """Follow the CSV rules; forgive text after a closing quote, unless that would join lines."""
    for strict in (True, False):
        lines = io.StringIO(text + "\n\n", newline="")
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
        rows, line = [], 1
        try:
            for cells in reader:
                if not strict and reader.line_num > line:
                    break
                rows.append((line, cells))
                line = reader.line_num + 1
            else:
                return rows
        except csv.Error:
            continue
    raise InputError(
        f"{name}, line {line}: a quotation mark is never closed, or a cell is longer than "
        f"{csv.field_size_limit():,} characters. Close or remove the quotation mark."
    )
