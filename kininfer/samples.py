"""The sample sheet: what is known of each sample besides its genotypes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from kininfer.errors import Notice

NUMBER_COLUMNS = ("year", "age", "birth_year", "age_sd", "length", "latitude", "longitude")
TEXT_COLUMNS = ("stage", "sex", "population", "haplotype", "event", "batch", "well")
SHEET_COLUMNS = ("id", *NUMBER_COLUMNS, *TEXT_COLUMNS, "lethal")


@dataclass(frozen=True, eq=False, repr=False)
class Samples:
    """A sample sheet, one row a sample.

    Attributes:
        table: always holds `id`; the floats `year`, `age`, `birth_year`, `age_sd`, `length`,
            `latitude` and `longitude` (NaN if unknown); the texts `stage` (`adult` or `juvenile`),
            `sex` (`F`, `M`, or `H` for a hermaphrodite), `population`, `haplotype`, `event`,
            `batch` and `well` (as `A01`; all "" if unknown); and the flag `lethal`.
            The sheet's other columns follow.
        source: the file's name, for messages.
        warnings: what the reader had to say.
        id_header: what the sheet calls the column that became `id`.
    """

    table: pd.DataFrame
    source: str = "the sample sheet"
    warnings: tuple[Notice, ...] = ()
    id_header: str = "id"

    def __repr__(self) -> str:
        return f"<Samples: {len(self.table):,} rows from {self.source}>"

    @classmethod
    def from_clean(cls, table: pd.DataFrame, source: str = "the sample sheet") -> Self:
        """Complete a table whose values are already valid: add absent columns, derive ages."""
        table, given = table.reset_index(drop=True), table.columns
        others = [name for name in table.columns if name not in SHEET_COLUMNS]
        table = table.reindex(columns=[*SHEET_COLUMNS, *others])
        for name in NUMBER_COLUMNS:
            table[name] = table[name].astype(float)
        for name in ("id", *TEXT_COLUMNS):
            texts = table[name] if name in given else pd.Series("", table.index)
            if not isinstance(texts.dtype, pd.StringDtype):
                texts = texts.astype(object)
            table[name] = texts.fillna("").astype(str)
        table["lethal"] = np.where(table["lethal"].isna(), True, table["lethal"]).astype(bool)
        table["birth_year"] = table["birth_year"].fillna(table["year"] - table["age"])
        table["age"] = table["age"].fillna(table["year"] - table["birth_year"])
        table["year"] = table["year"].fillna(table["birth_year"] + table["age"])
        return cls(table, source)

    @classmethod
    def blank(cls, ids: Sequence[str]) -> Self:
        """A sheet that knows nothing but the names."""
        return cls.from_clean(pd.DataFrame({"id": list(ids)}))

    def for_ids(self, ids: Sequence[str]) -> Self:
        """The rows of `ids`, in that order; an id that the sheet lacks gets an empty row."""
        rows = self.table.set_index("id").reindex(pd.Index(list(ids), name="id")).reset_index()
        return replace(self, table=self.from_clean(rows).table)

    def has(self, column: str) -> bool:
        """Whether any sample has a value in this text or number column."""
        values = self.table[column]
        return bool((values != "").any() if column in TEXT_COLUMNS else values.notna().any())

    def beside(self, figures: pd.DataFrame) -> pd.DataFrame:
        """`figures`, then the sheet's columns that say something, so that it can serve as one."""
        blank = {name for name in (*NUMBER_COLUMNS, *TEXT_COLUMNS) if not self.has(name)}
        if self.table["lethal"].all():
            blank.add("lethal")
        known = self.table.drop(columns=["id", *blank])
        clashes = {name: f"sheet_{name}" for name in known.columns if name in figures.columns}
        return pd.concat([figures, known.rename(columns=clashes)], axis=1)
