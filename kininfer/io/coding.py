"""Decode a table's calls where the format leaves their coding open."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from kininfer.errors import Notice
from kininfer.genotypes import Genotypes
from kininfer.io import layout
from kininfer.io.alleles import DOSAGE, EMPTY, allele_label, cell_kind, split_call, split_gtseq
from kininfer.io.calls import (
    Calls,
    distinct,
    dominant,
    from_dosages,
    from_one_column,
    from_two_columns,
    zero_looks_like_allele,
)


def decode_alleles(calls: Calls) -> Genotypes:
    """Two cells a locus, in which 0 may be missing or an allele."""
    zero_is_allele = zero_looks_like_allele(calls.cells)
    return from_two_columns(_told(calls, zero_is_allele), zero_is_allele=zero_is_allele)


def decode_single_cells(calls: Calls, coding: str) -> Genotypes:
    """One cell a locus: dosages or calls, as `coding` says or else as most cells are."""
    index, cells = distinct(calls.cells)
    kinds = np.array([cell_kind(cell) for cell in cells], int)
    counts = np.bincount(index.ravel(), minlength=len(cells))
    counted = 2 * counts[kinds == DOSAGE].sum() >= counts[kinds != EMPTY].sum()
    if coding == layout.ONE_CELL and counted:
        if {allele_label(cell) for cell in cells} == {"", "1"}:
            raise dominant(calls.grid.name)
        coding = layout.DOSAGES
    if coding == layout.DOSAGES:
        return from_dosages(calls)
    if coding == layout.GTSEQ:
        return from_one_column(calls, split_gtseq, "AG")
    # Calls copied from a VCF: 0/0, 0/1 and 1/1.
    pairs = [split_call(cell, zero_is_allele=True) or () for cell in cells]
    marked = [
        len(pair) == 2 and re.search("[/|:]", cell) for cell, pair in zip(cells, pairs, strict=True)
    ]
    zero_is_allele = False
    if any(mark and "0" in pair for mark, pair in zip(marked, pairs, strict=True)):
        table = [pair if mark else ("", "") for mark, pair in zip(marked, pairs, strict=True)]
        alleles = np.array(table, object)[index].reshape(len(index), -1)
        zero_is_allele = zero_looks_like_allele(alleles, other_mark="./." in cells)
    split = partial(split_call, zero_is_allele=zero_is_allele)
    return from_one_column(_told(calls, zero_is_allele), split)


def _told(calls: Calls, zero_is_allele: bool) -> Calls:
    if not zero_is_allele:
        return calls
    message = (
        f"{calls.grid.name}: 0 was read as an allele, because it pairs with other alleles. "
        "If it means missing, write NA in its place."
    )
    return replace(calls, grid=calls.grid.warned(Notice("zero_is_allele", message)))
