"""Read tables with a row, or two, for each sample.

That is STRUCTURE, Cervus, COLONY, GT-seq, and any table of calls or dosages. They differ only in
their leading columns and in how a locus is laid out, which the header and the cells tell.
"""

from dataclasses import dataclass, field

import numpy as np

from kininfer.arrays import Array
from kininfer.errors import InputError, Notice, name_some, plural
from kininfer.genotypes import Genotypes
from kininfer.io import alleles as kind
from kininfer.io.calls import Calls, distinct, dominant, numbered_loci, zero_looks_like_allele
from kininfer.io.columns import (
    GTSEQ_KEYS,
    ID_KEYS,
    POPULATION_KEYS,
    find_column,
    is_label,
    pair_name,
)
from kininfer.io.grid import Grid
from kininfer.io.headerless import count_labels
from kininfer.io.layouts import decode_alleles, decode_single_cells
from kininfer.io.names import names_made
from kininfer.io.text import quoted
from kininfer.io.values import column_key, is_missing
from kininfer.io.wide_header import has_two_rows, split_header

TWO_COLUMNS, TWO_ROWS, ONE_COLUMN, DOSAGES, GTSEQ = (
    *("two-column", "two-row", "one-column", "dosage", "gtseq"),
)

_FORMAT_LAYOUTS = {"cervus": TWO_COLUMNS, "colony": TWO_COLUMNS, "structure": TWO_COLUMNS} | {
    layout: layout for layout in (TWO_COLUMNS, ONE_COLUMN, DOSAGES, GTSEQ)
}
_CALL_KINDS = (kind.CALL, kind.TWO_BASES, kind.PACKED)
_LOCUS_KEYS = ("locus", "loci", "marker", "markers", "snp", "snpid", "rs", "rsid", "chrom", "chr")
_GTSEQ_LABELS = 6
_SAMPLED_ROWS = 200


class NoGenotypes(InputError):
    """A table of something else, as other sheets of a workbook are."""


@dataclass
class _Plan:
    """Which columns hold what. `loci` has one name for two `columns` in TWO_COLUMNS."""

    layout: str
    columns: list[int]
    loci: list[str]
    id: int | None = 0
    population: int | None = None
    notices: list[Notice] = field(default_factory=list)


def read_wide(grid: Grid, format: str | None, label_columns: int | None) -> Genotypes:
    """`format` and `label_columns` settle what the table leaves open."""
    titles, body = split_header(grid)
    cells = body.matrix()
    if not len(cells) or cells.shape[1] < 2 - (label_columns == 0):
        raise _no_genotypes(grid.name)
    layout = _FORMAT_LAYOUTS.get(format or "")
    if titles is None:
        plan = _plan_without_header(body, cells, format, label_columns)
    else:
        plan = _plan_with_header(body, cells, titles, layout, label_columns)
    return _read(body.warned(*plan.notices), cells, plan)


def _read(body: Grid, cells: Array, plan: _Plan) -> Genotypes:
    values = cells[:, plan.columns]
    if plan.layout == TWO_ROWS:
        _check_pairs(body, cells[:, plan.id or 0])
        values = np.stack([values[0::2], values[1::2]], axis=2).reshape(len(values) // 2, -1)
        body, cells = body.take(range(0, len(cells), 2)), cells[0::2]
    if plan.id is None:
        ids = [str(number) for number in range(1, len(cells) + 1)]
        body = body.warned(names_made(body.name, "has no sample names", ids))
    else:
        ids = cells[:, plan.id].tolist()
    populations = None
    if plan.population is not None:
        populations = ["" if is_missing(x) or x == "-9" else x for x in cells[:, plan.population]]
    calls = Calls(body, ids, plan.loci, values, populations)
    if plan.layout in (TWO_COLUMNS, TWO_ROWS):
        return decode_alleles(calls)
    return decode_single_cells(calls, plan.layout or None)


def _check_pairs(body: Grid, ids: Array) -> None:
    for row in range(0, len(ids), 2):
        if row + 1 == len(ids) or ids[row] != ids[row + 1]:
            raise body.error(
                row,
                f"sample {quoted(ids[row])} has one row, but the others have two. "
                "Add its second row, and check that the file is whole.",
            )


def _column_kinds(cells: Array) -> Array:
    """The commonest kind of cell in each column; EMPTY if it has no other."""
    index, values = distinct(cells[:: max(1, len(cells) // _SAMPLED_ROWS)])
    kinds = np.array([kind.cell_kind(value) for value in values])[index]
    counts = np.array([(kinds == each).sum(axis=0) for each in range(kind.WORD + 1)], float)
    counts[kind.EMPTY] = 0.5
    # Small numbers are dosages only if nearly all are: 1, 2, 3 and 4 are alleles or labels.
    mixed = counts[kind.NUMBER] > 0.1 * counts[kind.DOSAGE]
    counts[kind.NUMBER, mixed] += counts[kind.DOSAGE, mixed]
    return np.asarray(counts.argmax(axis=0))


def _usual_kind(kinds: Array) -> int:
    """The commonest kind among the later half of some columns, where no label is."""
    filled = kinds[kinds != kind.EMPTY]
    return int(np.bincount(filled[len(filled) // 2 :]).argmax()) if len(filled) else kind.EMPTY


def _single_columns(kinds: Array, columns: list[int], usual: int) -> list[int]:
    """Of `columns`, those from the first to the last that hold calls (or dosages)."""
    alike = (kind.DOSAGE,) if usual == kind.DOSAGE else (kind.CALL, kind.TWO_BASES, usual)
    fits = [at for at, column in enumerate(columns) if kinds[column] in (*alike, kind.EMPTY)]
    return columns[fits[0] : fits[-1] + 1] if fits else columns


def _plan_without_header(body: Grid, cells: Array, format: str | None, labels: int | None) -> _Plan:
    layout, width = _FORMAT_LAYOUTS.get(format or ""), cells.shape[1]
    kinds = _column_kinds(cells)
    usual = _usual_kind(kinds[1:])
    found = set(distinct(cells[:, 1:])[1])
    structure = format == "structure" or (format is None and "-9" in found)
    structure |= format is None and body.name.lower().endswith((".str", ".stru", ".structure"))
    if labels != 0 and layout in (None, TWO_COLUMNS) and has_two_rows(body.rows):
        layout = TWO_ROWS if usual not in (kind.CALL, kind.PACKED) else layout
    if layout is None and usual in _CALL_KINDS:
        sequences = usual == kind.TWO_BASES and (kinds[2:] == kind.SEQUENCE).any()
        layout = TWO_COLUMNS if sequences else ONE_COLUMN
    if layout is None and usual == kind.DOSAGE and (kinds[2:] != kind.NUMBER).all():
        _refuse_possible_dosages(body.name, cells, structure)
    layout = layout or TWO_COLUMNS
    if labels is None and layout == GTSEQ:
        labels = _GTSEQ_LABELS
    elif labels is None and layout in (ONE_COLUMN, DOSAGES):
        labels = _single_columns(kinds, list(range(1, width)), usual)[0]
    elif labels is None and format in ("cervus", "colony") and width % 2 and kinds[1] != kind.WORD:
        labels = 1
    elif labels is None:
        labels = count_labels(cells, body.name, two_rows=layout == TWO_ROWS, structure=structure)
    columns = list(range(labels, width))
    _check_count(body.name, columns, layout)
    count = len(columns) // (2 if layout == TWO_COLUMNS else 1)
    plan = _Plan(layout, columns, numbered_loci(count), 0 if labels else None)
    if labels > 1 and layout != GTSEQ:
        plan.population = _unnamed_population(cells)
        role = "column 2 as the population" if plan.population else "no population"
        message = (
            f"{body.name} has no header. It was read with {labels} columns before "
            f"{plural(count, 'locus', 'loci')}, and {role}. If that is wrong, use --label-columns."
        )
        plan.notices.append(Notice("columns_inferred", message))
    return plan


def _unnamed_population(cells: Array) -> int | None:
    """The column after the name, unless it is plainly something else."""
    labels = {label.upper() for label in cells[:, 1]} - {"", "U", "?"}
    is_sex = labels <= {"F", "M", "FEMALE", "MALE"}
    return None if is_sex or len(labels) > max(2, len(set(cells[:, 0])) / 2) else 1


def _refuse_possible_dosages(name: str, cells: Array, structure: bool) -> None:
    """Cells of 0, 1 and 2 are alleles only if their zeros, the missing calls, come in pairs."""
    pairs = cells[:, 1 + (cells.shape[1] - 1) % 2 :]
    labels = {kind.allele_label(cell) for cell in distinct(pairs)[1]}
    zeros = pairs == "0"
    if 4 * (zeros[:, 0::2] != zeros[:, 1::2]).sum() <= zeros.sum() and pairs.size:
        return
    if labels <= {"", "1"} and not structure:
        raise dominant(name)
    if "2" in labels or not pairs.size:
        raise _dosages_or_alleles(name)


def _plan_with_header(
    body: Grid, cells: Array, titles: list[str], layout: str | None, labels: int | None
) -> _Plan:
    if column_key(titles[0]) in _LOCUS_KEYS and labels is None:
        raise InputError(
            f"{body.name} starts with a column {quoted(titles[0])}, so it seems to have a row a "
            "locus. Transpose it, to a row a sample and its name in a column id."
        )
    kinds = _column_kinds(cells)
    plan = _Plan(layout or "", [], [], *_label_places(titles, cells, kinds, labels))
    if layout is None and len(GTSEQ_KEYS.intersection(map(column_key, titles[:_GTSEQ_LABELS]))) > 1:
        plan.layout = GTSEQ
    if labels is not None:
        free = list(range(labels, len(titles)))
    else:
        first = next((at for at, title in enumerate(titles) if title), 0)
        others = [c for c in range(first, len(titles)) if c not in (plan.id, plan.population)]
        free = [c for c in others if not is_label(titles[c])]
        if plan.layout == GTSEQ:
            free = [column for column in free if column >= _GTSEQ_LABELS]
    if not free:
        raise _no_genotypes(body.name)
    _choose_columns(plan, body, cells, titles, kinds, free, exact=labels is not None)
    if "" in plan.loci:
        raise InputError(f"{body.name}: locus {plan.loci.index('') + 1} has no name. Give it one.")
    if unknown := [titles[c] for c in sorted(set(free) - set(plan.columns)) if titles[c]]:
        message = (
            f"{body.name}: {plural(len(unknown), 'column')} not read as loci: "
            f"{name_some(map(quoted, unknown))}. If that is wrong, use --label-columns."
        )
        plan.notices.append(Notice("columns_ignored", message))
    return plan


def _label_places(
    titles: list[str], cells: Array, kinds: Array, labels: int | None
) -> tuple[int | None, int | None]:
    """The columns of the sample's name and population."""
    leading = titles[:labels]
    name, population = find_column(leading, ID_KEYS), find_column(leading, POPULATION_KEYS)
    if name is None and leading:
        counted = cells[:, 0].tolist() == [str(n + (cells[0, 0] != "0")) for n in range(len(cells))]
        # R and pandas write their row numbers first, under no name.
        name = int(
            counted
            and not titles[0]
            and len(leading) > 1
            and kinds[1] == kind.WORD
            and len(set(cells[:, 1])) == len(cells)
        )
        name = name + 1 if name == population else name
        calls_first = kinds[0] in (kind.CALL, kind.TWO_BASES, kind.DOSAGE) and len(cells) > 3
        if (
            labels is None
            and titles[0]
            and (
                (calls_first
                and len(set(cells[:, 0])) < len(cells) / 2)
                or (titles[1] and pair_name(*titles[:2]))
            )
        ):
            name = None
    if population is None and name == 0 and len(leading) > 1 and not titles[1]:
        population = _unnamed_population(cells)
    return name, population


def _choose_columns(
    plan: _Plan,
    body: Grid,
    cells: Array,
    titles: list[str],
    kinds: Array,
    free: list[int],
    *,
    exact: bool,
) -> None:
    """Fill in the plan's layout, columns and loci; with `exact`, every free column is a locus's."""
    usual = _usual_kind(kinds[free])
    pairs = _pairs(titles, free)
    paired = {column for first in pairs for column in (first, first + 1)}
    lone = [column for column in free if column not in paired]
    if plan.layout in ("", TWO_COLUMNS):
        if _pairs_hold(plan.layout, pairs, lone, kinds, titles, usual) and not (exact and lone):
            plan.columns, plan.loci = sorted(paired), list(pairs.values())
            _check_lone(body.name, [c for c in lone if c > min(pairs)], titles, kinds)
            if not plan.layout and usual == kind.DOSAGE:
                values = cells[:, plan.columns]
                if (
                    (values == "2").any()
                    and (kinds[plan.columns] != kind.NUMBER).all()
                    and zero_looks_like_allele(values)
                ):
                    raise _dosages_or_alleles(body.name)
            plan.layout = TWO_COLUMNS
            return
        if plan.id is not None and usual != kind.CALL and has_two_rows(body.rows, plan.id):
            plan.layout = TWO_ROWS
    if plan.layout in (TWO_COLUMNS, TWO_ROWS):
        worded = [] if exact or usual == kind.WORD else [c for c in free if kinds[c] == kind.WORD]
        plan.columns = sorted(set(free) - set(worded))
        _check_count(body.name, plan.columns, plan.layout)
        plan.loci = [titles[c] for c in plan.columns[:: 2 if plan.layout == TWO_COLUMNS else 1]]
        return
    if not plan.layout and usual not in (*_CALL_KINDS, kind.DOSAGE, kind.EMPTY):
        if not set(distinct(cells[:, free])[1]) <= {"", "0", "00", "NA", "11", "12", "21", "22"}:
            raise _unknown_layout(body, titles, free)
    usual = kind.DOSAGE if plan.layout == DOSAGES else usual
    plan.columns = free if exact else _single_columns(kinds, free, usual)
    plan.columns = [c for c in plan.columns if titles[c] or any(cells[:, c])]
    plan.loci = [titles[column] for column in plan.columns]


def _pairs(titles: list[str], free: list[int]) -> dict[int, str]:
    """The first column and the name of each locus that has two columns."""
    pairs: dict[int, str] = {}
    available = set(free)
    for column in free:
        if column - 1 not in pairs and column + 1 in available:
            if name := pair_name(titles[column], titles[column + 1]):
                pairs[column] = name
    return pairs


def _pairs_hold(
    layout: str, pairs: dict[int, str], lone: list[int], kinds: Array, titles: list[str], usual: int
) -> bool:
    """Whether names that pair up mean two columns a locus. `snp1, snp2, snp3` do not."""
    if not pairs or (usual == kind.CALL and not layout):
        return False
    if layout or usual not in (*_CALL_KINDS, kind.DOSAGE):
        return len(lone) <= 2 * len(pairs) or all(column < min(pairs) for column in lone)
    alike = [column for column in lone if kinds[column] == usual]
    first = min(pairs)
    counts_on = len(pairs) == 1 and titles[first] == f"{pairs[first]}1"
    return not counts_on and all(c < first for c in alike) and len(alike) < len(pairs)


def _check_lone(name: str, lone: list[int], titles: list[str], kinds: Array) -> None:
    for column in lone:
        if kinds[column] not in (kind.WORD, kind.EMPTY):
            raise InputError(
                f"{name}: column {column + 1}, {quoted(titles[column])}, has no partner, whereas "
                "other loci have two columns. Name a locus's columns alike, as in L1_1 and L1_2, "
                "or remove the column."
            )


def _check_count(name: str, columns: list[int], layout: str) -> None:
    if not columns:
        raise _no_genotypes(name)
    if layout == TWO_COLUMNS and len(columns) % 2:
        raise InputError(
            f"{name} has {plural(len(columns), 'column')} of alleles, but each locus needs two. "
            "Check for a lost column, or say how many come before the loci with --label-columns."
        )


def _no_genotypes(name: str) -> InputError:
    return NoGenotypes(
        f"{name} holds no genotypes in a format that kininfer knows. Give a VCF, or a table with "
        "a row a sample: its name, then its calls. A sample sheet goes after --samples."
    )


def _dosages_or_alleles(name: str) -> InputError:
    return InputError(
        f"{name} holds 0, 1 and 2, which could be dosages or alleles in two columns a locus. "
        "Say which with --format dosage or --format two-column."
    )


def _unknown_layout(body: Grid, titles: list[str], free: list[int]) -> InputError:
    column = free[len(free) // 2]
    return body.error(
        0,
        f"{quoted(body.rows[0][column])} under {quoted(titles[column])} is neither a call such as "
        "120/124 nor a dosage, and the columns are not named in pairs such as L1_1 and L1_2. "
        "If each locus has two columns, use --format two-column.",
    )
