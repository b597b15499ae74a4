"""Genotypes and their model, laid out for scoring pairs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from kininfer import progress
from kininfer.arrays import Array
from kininfer.genotypes import Genotypes, code_alleles, code_dtype
from kininfer.kin.likelihood import pair_kernels
from kininfer.kin.likelihood.ratios import DIRECT, PairModel, buffers, fill_table
from kininfer.kin.likelihood.snp_ratios import in_blocks
from kininfer.markers.marker_model import MarkerModel
from kininfer.parallel import chunks, thread_map

_WIDEST_TABLE = 32
_CACHED_BYTES = 200e6
_CALLS_A_TASK = 800_000
_CALLS_IN_CACHE = 100_000
# Phred likelihoods of a call that has none of its own, by code.
_CERTAIN = np.array([[0, 0, 0], [0, 255, 255], [255, 0, 255], [255, 255, 0]], np.uint8)

# Takes a pair model and the indices, in the list of pairs, of some pairs that it suits.
PairWork = Callable[[PairModel, Array], Array]


@dataclass(frozen=True, eq=False)
class Panel:
    """What scoring needs. Samples are named by their row.

    Attributes:
        codes: shape (samples, loci).
        phred: genotype likelihoods, shape (samples, loci, 3), or without samples if there are none.
            They replace the calls at every locus of two alleles.
    """

    codes: Array
    phred: Array
    model: MarkerModel
    threads: int | None = None
    _pair_models: dict[tuple[int, int], PairModel] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, genotypes: Genotypes, model: MarkerModel, threads: int | None = None) -> Self:
        # Wide enough for every code that could be simulated, not only for those that were seen.
        dtype = code_dtype(int(np.diff(model.offsets).max(initial=0)) + model.nulls_called)
        source = genotypes.codes
        codes = np.empty(source.shape[::-1], dtype)

        given, depth = genotypes.likelihoods, genotypes.depth
        phred = np.empty((0 if given is None else len(codes), genotypes.n_loci, 3), np.uint8)

        def arrange(part: slice) -> None:
            for loci in chunks(len(source), 256):  # blocks that fit the cache
                codes[part, loci] = source[loci, part].T
            if given is not None:
                reads = None if depth is None else depth[:, part].T
                for dosage in range(3):  # NumPy copies rows of three bytes slowly
                    phred[part, :, dosage] = given[:, part, dosage].T
                _reconcile(codes[part], phred[part], reads, np.diff(model.offsets) == 2)

        list(thread_map(arrange, chunks(len(codes), 1024 if given is None else 128), threads))
        return cls(codes, phred, model, threads)

    @property
    def n_loci(self) -> int:
        return int(self.codes.shape[1])

    @property
    def soft(self) -> bool:
        """Whether genotype likelihoods are in use."""
        return len(self.phred) > 0

    def with_samples(
        self, codes: Array, phred: Array, stock: Array, faults: Array | None = None
    ) -> Self:
        """Other samples at the same loci; by default they have no `faults`."""
        model = replace(self.model, stock=stock, faults=np.zeros(0) if faults is None else faults)
        return replace(self, codes=codes, phred=phred, model=model)

    def with_model(self, model: MarkerModel) -> Self:
        return self if model is self.model else replace(self, model=model, _pair_models={})

    def select(self, samples: Array, loci: Array) -> Self:
        """A copy of some samples at some loci; either may repeat."""
        model, sizes = self.model, np.diff(self.model.offsets)[loci]
        offsets = np.append(0, sizes.cumsum())
        alleles = np.repeat(model.offsets[loci] - offsets[:-1], sizes) + np.arange(offsets[-1])
        model = replace(
            model,
            offsets=offsets,
            frequencies=model.frequencies.take(alleles, axis=1),
            stock=model.stock[samples],
            null=model.null[loci],
            dropout=model.dropout[loci],
            locus_error=model.locus_error[loci],
            batch_dropout=model.batch_dropout.take(loci, axis=1),
            faults=model.faults[samples],
        )
        phred = (self.phred[samples] if self.soft else self.phred).take(loci, axis=1)
        return type(self)(self.codes[samples].take(loci, axis=1), phred, model, self.threads)

    def bare(self) -> Self:
        """The panel without its cached tables, to send to another process."""
        return replace(self, _pair_models={})

    def pair_model(self, first_stock: int, second_stock: int) -> PairModel:
        cache, key = self._pair_models, (first_stock, second_stock)
        found = cache.get(key)
        if found is None:
            found = _pair_model(self.model, first_stock, second_stock, self.soft)
            if len(cache) * sum(part.nbytes for part in found[:-2]) > _CACHED_BYTES:
                cache.clear()
            cache[key] = found
        return found._replace(faults=self.model.faults)  # `with_samples` shares the cache

    def log_ratios(self, first: Array, second: Array, sharing: Array, task: str = "") -> Array:
        """Log ratios against unrelated, shape (pairs, rows), for rows (k0, k1, k2) of `sharing`.

        The rows must already allow for errors: see `sharing.with_errors`.
        """
        rows = np.array(sharing, float)

        def work(model: PairModel, at: Array) -> Array:
            return self._score(model, first[at], second[at], rows, np.empty((0, 2, 0)))

        return self.map_pairs(work, first, second, np.empty((len(first), len(rows))), task)

    def ratios(self, first: Array, second: Array, dtype: str = "f4") -> Array:
        """Shape (pairs, 2, loci): R1 and R2."""

        def work(model: PairModel, at: Array) -> Array:
            return self._by_locus(model, first[at], second[at])

        return self.map_pairs(work, first, second, np.empty((len(first), 2, self.n_loci), dtype))

    def count_loci(self, first: Array, second: Array) -> Array:
        """Shape (pairs, 2): loci called in both, and those among them with no allele in common."""
        snps = not self.model.nulls_called and bool(np.all(np.diff(self.model.offsets) == 2))

        def work(model: PairModel, at: Array) -> Array:
            out, tables = np.empty((len(at), 2), np.int64), (model.decode, model.layout)
            pair_kernels.count_loci(*tables, self.codes, first[at], second[at], snps, out)
            return out

        return self.map_pairs(work, first, second, np.empty((len(first), 2), np.int64))

    def best_sharing(self, first: Array, second: Array, start: Array, error_rate: float) -> Array:
        """Maximum-likelihood (k0, k1, k2) of each pair, searched from its row of `start`."""
        kept = min((1 - error_rate) ** 2, 1 - 1e-9)
        inside = np.ascontiguousarray(0.98 * start[:, 1:] + 0.005, float)

        def work(model: PairModel, at: Array) -> Array:
            found = inside[at]
            for part in chunks(len(at), _CALLS_IN_CACHE // self.n_loci):
                ratios = self._by_locus(model, first[at[part]], second[at[part]])
                pair_kernels.best_sharing(ratios, kept, found[part])
            return found

        best = self.map_pairs(work, first, second, np.empty((len(first), 2)), "Estimating kinship")
        return np.column_stack([1 - best.sum(axis=1), best]).clip(0, 1)

    def map_pairs(
        self, work: PairWork, first: Array, second: Array, out: Array, task: str = ""
    ) -> Array:
        """Fill `out` with a row of `work` for each pair, on all threads; `task` shows progress."""

        def run(job: tuple[PairModel, Array]) -> int:
            out[job[1]] = work(*job)
            return len(job[1])

        done = thread_map(run, self._jobs(first, second), self.threads)
        if not task:
            sum(done)
            return out
        with progress.task(task, len(first)) as advance:
            for count in done:
                advance(count)
        return out

    def _score(
        self, model: PairModel, first: Array, second: Array, rows: Array, by_locus: Array
    ) -> Array:
        sums, room = np.zeros((2, len(first), len(rows))), buffers(pair_kernels.STRETCH)
        sums[1] = 1
        pair_kernels.score_pairs(
            model, self.codes, self.phred, (first, second), rows, room, sums, by_locus
        )
        return np.asarray(sums[0] + np.log(sums[1]))

    def _by_locus(self, model: PairModel, first: Array, second: Array) -> Array:
        ratios = np.empty((len(first), 2, self.n_loci))
        self._score(model, first, second, np.empty((0, 3)), ratios)
        return ratios

    def _jobs(self, first: Array, second: Array) -> Iterator[tuple[PairModel, Array]]:
        """Runs of pairs that share their two stocks, with their model."""
        stock, n_stocks = self.model.stock, len(self.model.frequencies)
        keys = stock[first] * n_stocks + stock[second]
        order = np.argsort(keys, kind="stable")
        for run in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            for part in chunks(len(run), _CALLS_A_TASK // (self.n_loci + 200)):
                yield self.pair_model(*divmod(int(keys[run[0]]), n_stocks)), run[part]


def _reconcile(codes: Array, phred: Array, depth: Array | None, biallelic: Array) -> None:
    """In place, give likelihoods to the calls that lack them, and calls to the likelihoods."""
    has_own = (phred[..., 0] | phred[..., 1] | phred[..., 2]) > 0
    bare = np.nonzero(~has_own & biallelic & (codes > 0) & (codes < len(_CERTAIN)))
    certain = _CERTAIN[codes[bare]]
    if depth is not None:  # n reads of a heterozygote agree with chance 2 / 2^n
        shallow = (codes[bare] % 2 == 1) & (depth[bare] > 0)
        certain[shallow, 1] = 3 * np.minimum(depth[bare][shallow], 85)
    phred[bare] = certain
    uncalled = np.nonzero(has_own & biallelic & (codes == 0))
    codes[uncalled] = phred[uncalled].argmin(axis=1) + 1


def pair_frequencies(model: MarkerModel, first_stock: int, second_stock: int) -> Array:
    """The frequencies that suit a pair from two stocks, shape (alleles, 6).

    The columns: in each sample's stock; of an allele that the two share; of the allele beside it in
    each sample; and pooled, for a pair that shares both. A shared allele is one that is at home in
    both stocks, and the one beside it makes up the sample's own frequencies. So a foreign allele
    is no evidence by itself, and a migrant does not seem kin to everyone in its old home.
    """
    ours, theirs = model.frequencies[first_stock], model.frequencies[second_stock]
    if first_stock == second_stock:
        return np.column_stack([ours] * 6)

    def rescaled(values: Array) -> Array:
        totals = np.add.reduceat(values, model.offsets[:-1])
        scaled: Array = values * np.repeat((1 - model.null) / totals, np.diff(model.offsets))
        return scaled

    shared = rescaled(ours * theirs / (ours + theirs))
    beside = [rescaled(np.maximum(2 * own - shared, own / 20)) for own in (ours, theirs)]
    return np.column_stack([ours, theirs, shared, *beside, (ours + theirs) / 2])


def _pair_model(model: MarkerModel, first_stock: int, second_stock: int, soft: bool) -> PairModel:
    starts, visible, null = model.offsets[:-1], np.diff(model.offsets), model.null

    # Kin are called together more often than others, since they share their hidden double nulls.
    hidden = np.zeros_like(null) if model.nulls_called else null
    called = 1 - hidden**2
    one, two = called**2 / (1 - hidden + hidden * (1 - hidden) ** 2), called

    states = visible + model.nulls_called
    width = states * (states + 1) // 2 + 1
    width[(width > _WIDEST_TABLE) | (soft & (visible == 2))] = DIRECT
    sizes = width**2
    loci = np.column_stack([null, model.dropout / 2, one, two, (1 - model.locus_error) ** 2])
    alleles = pair_frequencies(model, first_stock, second_stock)
    pair_model = PairModel(
        layout=np.column_stack([starts, visible]).astype(np.int64),
        squares=np.array([width, sizes.cumsum() - sizes], np.uint32),
        loci=loci,
        alleles=alleles,
        decode=code_alleles(int(states.max(initial=0))).astype(np.int64),
        table=np.ones((sizes.sum() + 1, 2)),
        snps=in_blocks(np.column_stack([alleles[starts], loci])),
        faults=model.faults,
        batch_dropout=model.batch_dropout,
    )
    fill_table(pair_model)
    return pair_model
