"""What each sample's heterozygosity says of it: dropout, inbreeding or contamination."""

from dataclasses import replace

import numpy as np
import pandas as pd

from kininfer.arrays import Array
from kininfer.genotypes import Genotypes, code_alleles
from kininfer.markers import marker_kernels
from kininfer.markers.correlations import draw
from kininfer.markers.hardy_weinberg import retained_by
from kininfer.markers.marker_model import BATCH, CONTAMINATION, DROPOUT, INBREEDING, MarkerModel
from kininfer.markers.miscalls.batch_dropout import fit_batch_dropout
from kininfer.markers.miscalls.locus_losses import restore_heterozygotes
from kininfer.markers.miscalls.shrinkage import UNEVEN, as_shares, normal, shrink
from kininfer.markers.tally import MAD_TO_SD, per_locus, ratio
from kininfer.parallel import chunks, thread_map

# A smaller fault changes no call, and a sample without any is scored faster.
LEAST_FAULT = 0.03
_MOST_FAULT = 0.9
_FEWEST_SAMPLES = 10
_GRID = np.exp(np.arange(-60, 21) * 0.025)  # heterozygosity, over the usual one
_STRETCHES = 8  # of the genome; the spread among them is a sample's noise
_BLOCK = 2560
# Runs of homozygosity are sought in windows of this many loci, on at most so many loci. Runs end
# within some windows, so these show only about this share of the inbreeding.
_WINDOW, _RUN_LOCI, _RUNS_SEEN = 8, 8000, 0.75
_DEPTH_LOCI = 500


def fit_faults(
    genotypes: Genotypes,
    model: MarkerModel,
    used: Array,
    batches: Array,
    natural: Array,
    threads: int | None,
) -> MarkerModel:
    """The model with the faults of samples and `batches`, which loci then no longer answer for.

    `natural` flags the samples whose heterozygosity is to be taken as their own.
    """
    if used.sum() < _FEWEST_SAMPLES or not genotypes.n_loci:
        return model
    batch = pd.factorize(batches)[0]
    if model.losses_fitted and (
        found := fit_batch_dropout(genotypes, batch, model.stock, used, threads)
    ):
        spared = 1 - np.average(
            found[0], axis=0, weights=np.bincount(found[1][used], None, len(found[0]))
        )
        model = _restored(replace(model, batch_dropout=found[0]), 1 / spared)
        model = model.with_fault(BATCH, found[1])

    retained, error = measure_retention(genotypes, model, threads)
    known = used & np.isfinite(error)
    if known.sum() < _FEWEST_SAMPLES:
        return model
    grid = np.median(retained[known]) * _GRID
    low, high = np.searchsorted(grid, np.quantile(retained[known], [0, 1]))
    grid = grid[max(low - 1, 0) : high + 1]
    strata = pd.factorize(3 * batch + _depth_class(genotypes))[0]
    log_likelihood = normal(retained[known, None], grid, error[known, None])
    posterior, gain = shrink(log_likelihood, strata[known])
    if gain < UNEVEN:
        return model
    retained[known] = posterior @ grid
    retained[~np.isfinite(error)] = np.median(retained[known])

    # The loci were measured on the mean sample. What the best samples retain, they do not lose.
    most = 1 / np.quantile(1 - model.dropout, 0.9) if model.losses_fitted else 1.0
    best = max(
        np.clip(retained[known].max(), 1, most), np.median(retained[known]) * model.losses_fitted
    )
    model, deficit = _restored(model, np.full(genotypes.n_loci, best)), 1 - retained / best
    own = _chance_natural(genotypes, model, deficit, used)
    own[natural | (deficit > 0) & (not model.losses_fitted)] = 1
    diversity = _diversity(model)
    # A stranger's alleles turn a homozygote into a heterozygote unless they are the same.
    squares = model.shares[0] ** 2
    gained = float(squares @ (1 - squares))
    technical = 1 - deficit * (1 - own)
    spared = np.minimum(technical, 1 / np.mean(1 - model.dropout) if model.losses_fitted else 1)
    excess = (technical / spared - 1) * diversity[0].sum() / gained
    faults = {INBREEDING: (deficit * own).clip(min=0), DROPOUT: 1 - spared, CONTAMINATION: excess}
    for column, values in faults.items():
        plain = np.abs(values) >= LEAST_FAULT
        model = model.with_fault(column, np.where(plain, np.minimum(values, _MOST_FAULT), 0))
    return model


def measure_retention(
    genotypes: Genotypes, model: MarkerModel, threads: int | None
) -> tuple[Array, Array]:
    """Each sample's heterozygotes over those that its loci and batch retain; the standard error."""
    diversity, batch = _diversity(model), model.faults[:, BATCH].astype(int)
    stretches = [np.sort(part) for part in np.array_split(_genome_order(genotypes), _STRETCHES)]
    decode = code_alleles(int(np.diff(model.offsets).max(initial=0)))
    unused = np.full(max(model.offsets[-1], genotypes.n_loci), np.nan, np.float32)
    observed, expected, variance = np.zeros((3, _STRETCHES, genotypes.n_samples))

    def add_up(columns: Array) -> None:
        chance = diversity[model.stock[columns[0]]] * (1 - model.batch_dropout[batch[columns[0]]])
        tables = model.offsets, decode, chance.astype(np.float32), unused, unused
        for row, loci in enumerate(stretches):
            sums = marker_kernels.sum_calls(genotypes.codes, loci, columns, *tables)
            observed[row, columns], expected[row, columns] = sums[1], sums[2]
        variance[:, columns] = expected[:, columns] * (1 - chance @ chance / (chance.sum() + 1e-9))

    key = model.stock * len(model.batch_dropout) + batch
    groups = [np.flatnonzero(key == label) for label in np.unique(key)]
    tasks = [group[part] for group in groups for part in chunks(len(group), _BLOCK)]
    list(thread_map(add_up, tasks, threads))
    retained = ratio(observed.sum(axis=0), expected.sum(axis=0), np.nan)
    # Linked loci and runs of homozygosity make the stretches differ by more than chance.
    scatter = ratio(((observed - retained * expected) ** 2).sum(0), variance.sum(0), np.nan)
    scatter = scatter[np.isfinite(scatter)] * _STRETCHES / (_STRETCHES - 1.65)  # median to mean
    inflation = max(np.median(scatter), 1) if len(scatter) else 1
    return retained, ratio(np.sqrt(inflation * variance.sum(axis=0)), expected.sum(axis=0), np.inf)


def dropout_from_depth(genotypes: Genotypes) -> Array:
    """By sample, the chance that all reads of a heterozygote show one allele; 0 if unknown."""
    if genotypes.depth is None:
        return np.zeros(genotypes.n_samples)
    depth = genotypes.depth[:: genotypes.n_loci // _DEPTH_LOCI + 1]
    by_depth = np.append(0, 0.5 ** np.arange(255)).astype(np.float32)
    return ratio(by_depth[depth].sum(axis=0), np.count_nonzero(depth, axis=0))


def _depth_class(genotypes: Genotypes) -> Array:
    """Thirds of the samples by read depth, or else by call rate, which falls with it."""
    shallow = dropout_from_depth(genotypes)
    if not shallow.any():
        some = genotypes.codes[:: genotypes.n_loci // _DEPTH_LOCI + 1]
        shallow = (some == 0).sum(axis=0, dtype=np.uint16) / len(some)
    return np.searchsorted(np.quantile(shallow, [1 / 3, 2 / 3]), shallow)


def _restored(model: MarkerModel, factor: Array) -> MarkerModel:
    null, dropout = restore_heterozygotes(model.null, model.dropout, factor)
    return model.with_losses(model.null if model.nulls_called else null, dropout)


def _diversity(model: MarkerModel) -> Array:
    """Shape (stocks, loci): the share of heterozygous calls in a sample without faults."""
    diversity = 1 - per_locus(model.shares**2, model.offsets)
    return np.asarray(diversity * retained_by(model.null) * (1 - model.dropout))


def _genome_order(genotypes: Genotypes) -> Array:
    return np.lexsort((genotypes.loci["pos"].to_numpy(), genotypes.loci["chrom"].factorize()[0]))


def _chance_natural(genotypes: Genotypes, model: MarkerModel, deficit: Array, used: Array) -> Array:
    """The chance that each sample's heterozygosity comes from its parents' kinship.

    Inbreeding leaves runs of homozygosity, and faults strike locus by locus. Where the loci are in
    no order of position there are no runs to see, and pairs must tell the two apart.
    """
    unusual = np.abs(deficit) >= LEAST_FAULT
    rows = np.union1d(np.flatnonzero(unusual), draw(np.flatnonzero(used & ~unusual), 200, 0))
    runs = np.concatenate([_runs(genotypes, model, rows[part]) for part in chunks(len(rows), 256)])
    odds = _RUNS_SEEN * deficit[rows] / np.maximum(1 - deficit[rows], 0.1)
    # Linkage disequilibrium makes runs in everyone: the samples nearest to no deficit measure that.
    plain = np.abs(odds) <= np.quantile(np.abs(odds), 0.3)
    runs -= np.median(runs[plain])
    odds -= np.median(odds[plain])
    # The fewer the heterozygotes, the noisier their covariance.
    noise = (MAD_TO_SD * np.median(np.abs(runs[plain])) + 1e-3) * (1 + 2.2 * np.abs(odds))
    inbred = normal(runs, odds, np.hypot(noise, 0.4 * odds)) - normal(runs, 0 * odds, noise)
    likelihood = np.column_stack([np.exp(inbred.clip(-50, 50)), np.ones(len(rows))])
    shares = np.array([0.1, 0.9])
    for _ in range(30):
        posterior = as_shares(likelihood * shares)
        shares = as_shares(posterior[unusual[rows]].sum(axis=0) + np.array([0.1, 0.9]))
    chance = np.zeros(len(deficit))
    chance[rows] = posterior[:, 0]
    return chance


def _runs(genotypes: Genotypes, model: MarkerModel, rows: Array) -> Array:
    """The relative covariance of heterozygosity between neighbours: F / (1 - F) in long runs."""
    loci = _genome_order(genotypes)[: min(_RUN_LOCI, genotypes.n_loci) // _WINDOW * _WINDOW]
    codes = genotypes.codes[np.ix_(loci, rows)]
    alleles = code_alleles(int(np.diff(model.offsets).max()) + 1)
    mixed = (alleles[:, 0] != alleles[:, 1])[codes].astype(np.float32)
    spared = 1 - model.batch_dropout[:, loci].T[:, model.faults[rows, BATCH].astype(int)]
    chance = (_diversity(model)[:, loci].T[:, model.stock[rows]] * spared).astype(np.float32)
    chance *= codes != 0
    chance *= ratio(mixed.sum(axis=0), chance.sum(axis=0))

    def within_windows(values: Array) -> Array:
        sums = values.reshape(-1, _WINDOW, len(rows)).sum(axis=1)
        return np.asarray((sums**2).sum(axis=0) - (values**2).sum(axis=0))

    return ratio(within_windows(mixed - chance), within_windows(chance))
