"""Any table of the folder that no other section shows."""

import re
from collections.abc import Container, Iterator

from kininfer.report.blocks import Block, Table
from kininfer.report.folder import Folder

# Input for other programs, and what the simulator knows.
_NOT_FOR_READING = re.compile(r"(counts|covariance|frequencies|truth|true_\w+)\.tsv")
_NUMBER = r"-?(\d+(\.\d+)?(e[-+]\d+)?|inf)|"
_LONG_NUMBER = re.compile(r"-?\d+\.\d{5,}(e[-+]\d+)?")
_MOST_TABLES, _MOST_ROWS, _MOST_COLUMNS = 6, 1000, 40


def other_tables(folder: Folder, shown: Container[str]) -> Iterator[Block]:
    names = [n for n in folder.tables if n not in shown and not _NOT_FOR_READING.fullmatch(n)]
    tables = (_table(folder, name) for name in names[:_MOST_TABLES])
    yield from (table for table in tables if table.rows)
    if rest := names[_MOST_TABLES:]:
        yield f"The folder also holds {', '.join(rest)}."


def _table(folder: Folder, name: str) -> Table:
    whole = folder.text_table(name)
    table = whole.iloc[:, :_MOST_COLUMNS].copy()
    head = table.head(_MOST_ROWS)
    numbers = [column for column in head.columns if head[column].str.fullmatch(_NUMBER).all()]
    table.loc[head.index, numbers] = head[numbers].map(_rounded)
    caption = f"`{name}`" + f", its first {_MOST_COLUMNS} columns" * (whole.shape != table.shape)
    return Table.of(
        table, caption + ".", file=name, numbers=numbers, most=_MOST_ROWS, searchable=True
    )


def _rounded(cell: str) -> str:
    return f"{float(cell):.5g}" if _LONG_NUMBER.fullmatch(cell) else cell
