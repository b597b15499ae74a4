from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from kininfer.genotypes import code_alleles
from kininfer.markers import sample_checks, tally
from kininfer.markers.allele_lists import fold_null_allele, keep_alleles
from kininfer.markers.hardy_weinberg import Heterozygotes
from kininfer.markers.marker_kernels import sum_calls
from kininfer.markers.miscalls.shrinkage import normal, shrink
from kininfer.markers.stocks import assign_stocks, estimate_shares
from kininfer.markers.tally import count_genotypes, count_remaining
from tests.markers.panels import (
    draw_calls,
    genotypes_of,
    microsatellite_frequencies,
    sequence,
    snp_frequencies,
    with_missing,
)


def mixed_panel(most_alleles=5):
    rng = np.random.default_rng(1)
    sizes = [2, 1, 3, 2, most_alleles, 2]
    calls = np.array([rng.integers(size, size=(70, 2)) for size in sizes])
    genotypes = genotypes_of(with_missing(rng, calls, 0.2))
    return replace(genotypes, alleles=tuple(tuple(map(str, range(size))) for size in sizes))


def naive_counts(genotypes, samples):
    rows = []
    for calls, alleles in zip(genotypes.calls(), genotypes.alleles, strict=True):
        for allele in range(len(alleles)):
            copies = (calls[samples] == allele).sum(axis=1)
            rows.append([(copies == 2).sum(), (copies == 1).sum()])
    return np.transpose(rows)


def naive_labels(genotypes):
    return [
        [sorted((*alleles, "null")[a] for a in call) if call[0] >= 0 else None for call in calls]
        for alleles, calls in zip(
            genotypes.alleles,
            replace(genotypes, alleles=tuple((*a, "") for a in genotypes.alleles)).calls(),
            strict=True,
        )
    ]


@pytest.mark.parametrize("most_alleles", [5, 40])
def test_counts_match_naive(most_alleles, monkeypatch):
    monkeypatch.setattr(tally, "_CALLS_PER_TASK", 150)
    genotypes = mixed_panel(most_alleles)
    members = [np.arange(30), np.arange(30, 70, 2), np.arange(31, 70, 2)]
    used = np.arange(70) % 7 > 0
    everyone = count_genotypes(genotypes, members, 2)
    counts = count_remaining(genotypes, everyone, members, used, 2)
    for stock, samples in enumerate(members):
        samples = samples[used[samples]]
        found = [counts.homozygous[stock], counts.heterozygous[stock]]
        assert np.array_equal(found, naive_counts(genotypes, samples))
        assert np.array_equal(counts.missing[stock], (genotypes.codes[:, samples] == 0).sum(axis=1))


def test_sample_sums_match_naive(monkeypatch):
    monkeypatch.setattr(sample_checks, "_BLOCK", 16)
    genotypes = mixed_panel()
    stocks = assign_stocks(["a", "b"] * 35)
    counts = count_genotypes(genotypes, stocks.members, 1)
    usable = np.arange(6) != 3
    figures = sample_checks.measure_samples(genotypes, counts, stocks, usable, np.zeros(6), 2)
    _, shares = estimate_shares(counts, stocks, np.ones(counts.offsets[-1], bool))
    for sample in range(70):
        naive = np.zeros(5)
        for locus in np.flatnonzero(usable & (genotypes.codes[:, sample] > 0)):
            p = shares[stocks.index[sample], counts.offsets[locus] : counts.offsets[locus + 1]]
            a, b = genotypes.calls()[locus, sample]
            naive += [1, a != b, 1 - p @ p, -np.log(p[a] * p[b]), -2 * p @ np.log(p)]
        assert figures.calls[sample] == naive[0]
        assert figures.heterozygosity_ratio[sample] == pytest.approx(naive[1] / naive[2], 1e-5)
        assert figures.misfit[sample] == pytest.approx(naive[3] / naive[4], 1e-5)


def test_sums_of_heterozygosity_alone_match_naive():
    genotypes, diversity = mixed_panel(), np.linspace(0.1, 0.6, 6, dtype="f4")
    offsets, columns = tally.allele_offsets(genotypes.n_alleles), np.arange(1, 70, 3)
    unused = np.full(offsets[-1], np.nan, "f4")
    tables = offsets, code_alleles(5), diversity, unused, unused
    sums = sum_calls(genotypes.codes, np.arange(6), columns, *tables)
    first, second = genotypes.calls()[:, columns].T
    np.testing.assert_allclose(
        sums[1:3], [(first != second).sum(1), (first >= 0) @ diversity], 1e-6
    )


def test_shrinkage_by_stratum_matches_naive():
    rng = np.random.default_rng(1)
    strata = rng.choice([0, 2, 7], 200)
    logs = normal(rng.normal(strata)[:, None], np.linspace(-2, 9, 12), 1.0)
    expected = shrink(logs)[0]
    for _ in range(10):
        priors = [expected[strata == own].sum(0) + 10 * expected.mean(0) for own in strata]
        expected = np.exp(logs) * priors
        expected /= expected.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(shrink(logs, strata)[0], expected, atol=1e-12)


def test_em_on_likelihoods_finds_the_maximum():
    rng = np.random.default_rng(2)
    calls, phred = sequence(rng, draw_calls(rng, snp_frequencies(rng, 5, 0.2), 200), 1.5)
    phred[:, :20] = 0  # there the call stands alone
    counts = count_genotypes(genotypes_of(calls, likelihoods=phred), [np.arange(200)], 1)
    for locus in range(5):
        chance = 10 ** (phred[locus] / -10)
        for sample in np.flatnonzero(calls[locus, :20, 0] >= 0):
            chance[sample] = np.arange(3) == calls[locus, sample].sum()

        def naive_loss(p, chance=chance):
            return -np.log(chance @ [(1 - p) ** 2, 2 * p * (1 - p), p * p]).sum()

        best = minimize_scalar(naive_loss, bounds=(0, 1)).x
        assert counts.shares[0, 2 * locus + 1] == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("keep_double", [True, False])
def test_folding_a_null_allele_matches_naive(keep_double):
    genotypes = mixed_panel()

    def naive_fold(call):
        shown = [label for label in call or () if label != "1"]
        if call and not shown:
            return ["null", "null"] if keep_double else None
        return [shown[0], shown[-1]] if shown else None

    folded = fold_null_allele(genotypes, "01", keep_double=keep_double)
    assert naive_labels(folded) == [list(map(naive_fold, row)) for row in naive_labels(genotypes)]


def test_adding_alleles_keeps_calls_and_moves_double_nulls():
    folded = fold_null_allele(mixed_panel(), "1", keep_double=True)
    kept = np.ones(folded.n_alleles.sum(), bool)
    widened = keep_alleles(folded, np.array([2, 4]), kept, {2: ("x", "y")}, True)
    assert widened.alleles == (("0", "2", "x", "y"), ("0", "2", "3", "4"))
    assert naive_labels(widened) == [naive_labels(folded)[locus] for locus in (2, 4)]


@pytest.mark.parametrize("inbreeding", [0, 0.4])
@pytest.mark.parametrize("draw", [snp_frequencies, microsatellite_frequencies])
def test_deficit_scores_are_standard_normal(draw, inbreeding):
    rng = np.random.default_rng(3)
    calls = draw_calls(rng, draw(rng, 1500), 300)
    calls = np.where(rng.random((1500, 300, 1)) < inbreeding, calls[..., :1], calls)
    counts = count_genotypes(genotypes_of(calls), [np.arange(300)], 1)
    z = Heterozygotes.of(counts).deficit_z(1 - inbreeding)
    assert abs(z.mean()) < 0.1
    assert z.std() == pytest.approx(1, abs=0.07)
