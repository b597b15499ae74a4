"""Where the loci start in a table that does not name its leading columns.

STRUCTURE puts a population, a flag and more after the name, all as plain integers like the alleles.
A column is taken for a label, or for a locus, only where the other reading is implausible.
"""

import numpy as np

from kininfer.arrays import Array
from kininfer.errors import InputError
from kininfer.io.alleles import EMPTY, WORD, cell_kind, is_number
from kininfer.io.calls import distinct

_MOST_LABELS = 12
_RUN = 3  # samples, the least mean run of one value in a column that is sorted by it


def count_labels(cells: Array, name: str, *, two_rows: bool, structure: bool) -> int:
    """The number of columns before the loci; `structure` says that the file looks like that."""
    index, values = distinct(cells)
    kinds = np.array([cell_kind(value) for value in values])[index]
    numbers = np.array([float(v.replace(",", ".")) if is_number(v) else np.nan for v in values])
    numbers, start = numbers[index], 1
    last = min(_MOST_LABELS, cells.shape[1] - (1 if two_rows else 2))
    worded = (kinds == WORD).any(axis=0) & np.isnan(numbers).all(axis=0)
    if not worded[-1]:
        blank = (cells[:, :last] == "").all(axis=0) & (two_rows or structure)
        start = max([0, *np.flatnonzero(worded[:last] | blank).tolist()]) + 1
    if two_rows:
        while start < last and _is_label_of_two_rows(numbers, start, name):
            start += 1
        return start
    if (cells.shape[1] - start) % 2:
        if start == 1 and not _is_sorted(cells[:, 1]) and not _is_apart(numbers, 1, 2):
            if (kinds[:, 1] == EMPTY).any() or not structure:
                raise _ambiguous(name, 2)
        start += 1
    while start + 2 <= last and _are_labels_of_one_row(numbers, start, name, structure):
        start += 2
    return start


def _is_label_of_two_rows(numbers: Array, column: int, name: str) -> bool:
    own = numbers[:, column]
    if np.isnan(own).any() or (own[0::2] != own[1::2]).any():
        return False  # a missing allele, or a heterozygote
    later = numbers[:, column + 1 :]
    varied = np.flatnonzero((np.abs(later[0::2] - later[1::2]) > 0).any(axis=0))
    if len(varied) and _is_apart(numbers, column, column + 1 + varied[0]):
        return True
    if column == 1 and len(set(own)) > 1 and _is_sorted(own[0::2]) and len(own) >= 20:
        return True
    raise _ambiguous(name, column + 1)


def _are_labels_of_one_row(numbers: Array, column: int, name: str, structure: bool) -> bool:
    """Whether two columns are a population and a flag, or the like, and not a locus."""
    first, second = numbers[:, column], numbers[:, column + 1]
    if np.isnan(first).any() or np.isnan(second).any():
        return False
    flagged = any(set(own) <= {0, 1} for own in (first, second))
    if not flagged or not ((_is_sorted(first) and _is_sorted(second)) or column == 1):
        return False
    if _is_apart(numbers, column, column + 2) and _is_apart(numbers, column + 1, column + 2):
        return structure or (first != second).any()
    if _is_sorted(first) and (structure or (first != second).any()):
        raise _ambiguous(name, column + 1)
    return False


def _is_sorted(column: Array) -> bool:
    """Whether a column comes in long runs, as populations do and alleles do not."""
    runs = 1 + int((column[1:] != column[:-1]).sum())
    return runs <= 1.2 * len(set(column)) and len(column) >= _RUN * runs


def _is_apart(numbers: Array, column: int, loci_from: int) -> bool:
    """Whether a column's values lie far outside the alleles of the loci: 1 to 17 beside sizes."""
    own, alleles = numbers[:, column], numbers[:, loci_from:]
    alleles = alleles[alleles > 0]
    if np.isnan(own).any() or not len(alleles):
        return not np.isnan(own).any()
    return bool(
        own.max() < alleles.min() / 2 or own.max() > alleles.max() + 2 > 2 >= alleles.max() / 2
    )


def _ambiguous(name: str, column: int) -> InputError:
    return InputError(
        f"{name} has no header, and column {column} could hold alleles or a label such as the "
        "population. Say how many columns come before the loci, the name included, with "
        "--label-columns N, or add a header."
    )
