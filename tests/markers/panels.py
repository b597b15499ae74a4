"""Unrelated samples with known frequencies and faults, as allele indices (loci, samples, 2)."""

import numpy as np
import pandas as pd

from kininfer.genotypes import Genotypes, encode, locus_table
from kininfer.samples import Samples


def snp_frequencies(rng, n_loci, least=0.05):
    alternate = rng.uniform(least, 1 - least, n_loci)
    return np.column_stack([1 - alternate, alternate])


def microsatellite_frequencies(rng, n_loci, n_alleles=10):
    return rng.dirichlet(np.ones(n_alleles), n_loci)


def drifted(rng, frequencies, fst):
    weights = rng.gamma(frequencies * (1 - fst) / fst) + 1e-12
    return weights / weights.sum(axis=1, keepdims=True)


def draw_calls(rng, frequencies, n_samples):
    draws = rng.random((len(frequencies), n_samples, 2), np.float32)
    calls = np.zeros(draws.shape, np.int8)
    for bound in frequencies.cumsum(axis=1).T[:-1]:
        calls += draws > bound[:, None, None].astype(np.float32)
    return calls


def null_copies(rng, calls, null):
    return rng.random(calls.shape, np.float32) < null[:, None, None]


def hide(calls, hidden):
    """Calls in which the `hidden` copies do not show."""
    shown = np.where(hidden, -1, calls)
    return np.where(hidden, shown[..., ::-1], shown)


def with_missing(rng, calls, rate):
    return np.where((rng.random(calls.shape[:2], np.float32) < rate)[..., None], -1, calls)


def mixture(first, second):
    """The SNP calls of two samples in one tube."""
    both = np.concatenate([first, second], axis=-1)
    return np.stack([both.min(axis=-1), both.max(axis=-1)], axis=-1)


def sequence(rng, calls, depth, read_error=0.005):
    """SNP calls from reads, and their Phred-scaled likelihoods."""
    reads = rng.poisson(np.broadcast_to(depth, calls.shape[:2]))
    chance = np.array([read_error, 0.5, 1 - read_error])
    alternate = rng.binomial(reads, chance[calls.sum(axis=2)])[..., None]
    logs = alternate * np.log10(chance) + (reads[..., None] - alternate) * np.log10(1 - chance)
    phred = np.minimum(np.rint(10 * (logs.max(axis=2, keepdims=True) - logs)), 255)
    dosage = np.where(reads > 0, logs.argmax(axis=2), -1)
    hard = np.stack([np.where(dosage < 0, -1, dosage == 2), np.minimum(dosage, 1)], axis=-1)
    return hard, phred.astype(np.uint8)


def genotypes_of(calls, labels=None, *, populations=None, likelihoods=None, **locus_columns):
    n_loci, n_samples, _ = calls.shape
    labels = labels or [str(100 + 2 * allele) for allele in range(calls.max(initial=1) + 1)]
    return Genotypes(
        ids=tuple(f"S{sample}" for sample in range(n_samples)),
        loci=locus_table([f"L{locus}" for locus in range(n_loci)], **locus_columns),
        alleles=(tuple(labels),) * n_loci,
        codes=encode(calls[..., 0], calls[..., 1]),
        populations=None if populations is None else tuple(populations),
        likelihoods=likelihoods,
    )


def sheet_of(genotypes, **columns):
    return Samples.from_clean(pd.DataFrame({"id": genotypes.ids, **columns}))


def dropped(table):
    """The reasons of a QC table, by row number."""
    return table["reason"][~table["used"]].to_dict()


def codes_of(markers):
    return [warning.code for warning in markers.warnings]


def dirty_panel(seed, n_loci=2000):
    """800 good samples, then 6 mixtures, 10 typed at 3% of the loci, and 2 duplicates."""
    rng = np.random.default_rng(seed)
    frequencies = snp_frequencies(rng, n_loci)
    good, first, second, sparse = (draw_calls(rng, frequencies, n) for n in (800, 6, 6, 10))
    parts = [good, mixture(first, second), with_missing(rng, sparse, 0.97), good[:, :2]]
    return genotypes_of(with_missing(rng, np.concatenate(parts, axis=1), 0.03))


def null_panel(seed, share, n_loci=2500, n_samples=1500):
    """SNPs, `share` of them with a null allele of frequency up to 0.3; and those frequencies."""
    rng = np.random.default_rng(seed)
    calls = draw_calls(rng, snp_frequencies(rng, n_loci), n_samples)
    null = rng.uniform(0, 0.3, n_loci) * (rng.random(n_loci) < share)
    calls = hide(calls, null_copies(rng, calls, null))
    return genotypes_of(with_missing(rng, calls, 0.03)), null
