"""From the runs of loci that a streaming reader yields to `Genotypes`."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from kininfer.arrays import Array
from kininfer.errors import Notice
from kininfer.genotypes import Genotypes, locus_table
from kininfer.io.genotypes.names import locus_names
from kininfer.io.genotypes.request import Request
from kininfer.io.genotypes.streaming.thinning import Run, joined_runs
from kininfer.parallel import thread_map

_CHUNK_CALLS = 1 << 23  # only the memory depends on it


@dataclass(frozen=True)
class LocusStream:
    """A file whose samples are known, and whose loci are still to come.

    Attributes:
        ids, wanted: all its samples, and a mask of those that the runs hold.
        runs: at least one, which may be empty.
        warnings: may grow while the runs are read.
        review: the warnings due for the loci that were kept, from the sum of their `tally`.
        most_loci: about how many its size allows at most, if that is known.
    """

    ids: list[str]
    wanted: Array
    runs: Iterable[Run]
    reading: tuple[str, ...]
    warnings: list[Notice] = field(default_factory=list)
    review: Callable[[Array], list[Notice]] | None = None
    most_loci: int | None = None


def collect(stream: LocusStream, request: Request) -> Iterator[Genotypes]:
    """The file's genotypes: whole, thinned, or in chunks of which the last has the warnings."""
    ids = tuple(compress(stream.ids, stream.wanted))
    runs: list[Run] = []
    tallies, calls, given = [], 0, stream.runs
    thinner, most = request.thinner, stream.most_loci
    if (
        most
        and not (request.chunked or request.regions)
        and (not thinner or most <= thinner.most[0])
    ):
        given = _as_one(given, np.empty((most, len(ids)), np.uint8), request.threads)
    if thinner:
        thinner.begin(ids)
        runs = thinner.gather(given)
    else:
        for run in given:
            if request.chunked and calls >= _CHUNK_CALLS and len(run["codes"]):
                chunk, calls = joined_runs(runs), 0
                tallies += [chunk["tally"].sum(axis=0)] if stream.review else []
                yield _genotypes(ids, chunk, stream.reading, ())
            runs.append(run)
            calls += len(run["codes"]) * (len(ids) + 300)  # a locus's names weigh that much
    whole = joined_runs(runs)
    found = stream.review(sum(tallies, whole["tally"].sum(axis=0))) if stream.review else []
    yield _genotypes(ids, whole, stream.reading, (*stream.warnings, *found))


def _as_one(runs: Iterable[Run], room: Array, threads: int | None) -> Iterator[Run]:
    """Join the runs, moving their calls into `room` as they come, while other threads read on.

    That spares a second copy of them all. Rows that are never filled take no memory.
    """
    held: list[Run] = []
    left: list[Array] = []  # from the first calls that do not fit
    filled = 0

    def moves() -> Iterator[tuple[Array, Array]]:
        nonlocal filled
        for run in runs:
            own = run["codes"]
            held.append(run | {"codes": np.empty((len(own), 0), np.uint8)})
            if left or own.itemsize > room.itemsize or filled + len(own) > len(room):
                left.append(own)
            else:
                filled += len(own)
                yield room[filled - len(own) : filled], own

    list(thread_map(lambda move: np.copyto(*move), moves(), threads))
    codes = np.concatenate([room[:filled], *left]) if left else room[:filled]
    yield joined_runs(held) | {"codes": codes}


def objects(values: Iterable[object]) -> Array:
    """A column of texts or tuples."""
    return np.fromiter(values, object)


def best_calls(phred: Array) -> Array:
    """The code of the likeliest genotype, missing where two tie."""
    first, second, third = (phred[..., index] == 0 for index in range(3))
    by_zeros = np.array([0, 1, 2, 0, 3, 0, 0, 0], np.uint8)
    return np.asarray(by_zeros.take(first + second * np.uint8(2) + third * np.uint8(4)))


def _genotypes(
    ids: tuple[str, ...], run: Run, reading: tuple[str, ...], warnings: tuple[Notice, ...]
) -> Genotypes:
    alleles, chrom = tuple(run["alleles"].tolist()), run["chrom"].tolist()
    bases = np.nan_to_num(run["pos"]).astype(np.int64).tolist()
    names = locus_names(run["locus"].tolist(), [each or "0" for each in chrom], bases, alleles)
    columns = {name: run[name] for name in ("chrom", "pos", "filter", "problem")}
    loci = locus_table(names, **columns)
    if "ancestral" in run:
        loci["ancestral"] = run["ancestral"]
    likelihoods, depth = run.get("likelihoods"), run.get("depth")
    return Genotypes(ids, loci, alleles, run["codes"], None, likelihoods, warnings, reading, depth)
