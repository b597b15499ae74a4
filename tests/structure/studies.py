"""Studies with several stocks or sites, and their known answers."""

import numpy as np

import kininfer
from kininfer.genotypes import Genotypes, locus_table
from kininfer.kin.calls import CallRates
from kininfer.structure.exchange import measure_exchange
from kininfer.structure.site_pairs import SitePairs

ADMIXED = {"populations": 2, "fst": 0.05, "exchange": 0.02, "contact_years": 12}


def unlabelled(seed=1, **options):
    return kininfer.simulate(seed=seed, hide=["population"], **options)


def codes(result):
    return [notice.code for notice in result.warnings]


def snps(dosages, populations=None):
    """`dosages` has shape (loci, samples)."""
    n_loci, n_samples = dosages.shape
    return Genotypes(
        tuple(f"s{n}" for n in range(n_samples)),
        locus_table([f"L{n}" for n in range(n_loci)]),
        (("A", "B"),) * n_loci,
        (dosages + 1).astype(np.uint8),
        populations and tuple(populations),
    )


def stock_frequencies(rng, n_loci, n_stocks, fst):
    mean, copies = rng.uniform(0.1, 0.9, (n_loci, 1)), 1 / fst - 1
    return rng.beta(mean * copies, (1 - mean) * copies, (n_loci, n_stocks))


def admixed(shares, n_loci=1500, fst=0.1, seed=1):
    """Unrelated samples with these `shares` (samples, stocks), and their true frequencies."""
    rng = np.random.default_rng(seed)
    own = (stock_frequencies(rng, n_loci, shares.shape[1], fst) @ shares.T).clip(0, 1)
    return snps(rng.binomial(2, own)), own


def true_exchange(study, maturity=3, keep=None):
    """The exchange that a study's true pairs show; `keep` flags the samples to use."""
    sheet = study.samples
    if keep is not None:
        sheet = sheet.for_ids(sheet.table["id"][keep])
    ids = sheet.table["id"]
    pairs = study.pairs[study.pairs["id1"].isin(ids) & study.pairs["id2"].isin(ids)]
    found = {group: np.ones(1) for group in ("PO", "2ND")}
    rates = CallRates(np.zeros(len(ids), int), np.zeros((1, 1), int), found, {})
    return measure_exchange(SitePairs.of(sheet, pairs.assign(posterior=1.0), rates, maturity))
