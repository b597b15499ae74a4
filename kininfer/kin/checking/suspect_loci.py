"""A second opinion on the pairs, from the loci that give no sign of a fault.

A fault of some loci in some samples (swapped strands, blanks filled in, shifted alleles) and a
block of loci that vary as one both show without any label: those loci follow a principal component,
or lose their Hardy-Weinberg proportions, far more than the rest. They may be sound all the same,
or their faults allowed for. Then the other loci hold as many kin as all of them do.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import eigh
from scipy.special import chdtri

from kininfer.arrays import Array
from kininfer.errors import plural
from kininfer.genotypes import code_alleles
from kininfer.kin.calls import KinCalls
from kininfer.kin.checking.called import Called, mean_is_zero
from kininfer.kin.checking.consequences import Finding, close_kin
from kininfer.kin.likelihood import sharing
from kininfer.kin.likelihood.background import sample_background
from kininfer.kin.likelihood.panel import Panel
from kininfer.kin.likelihood.sharing import FS, PO, SECOND, THIRD, Curves
from kininfer.parallel import chunks
from kininfer.relationships import GROUP_NAMES, GROUPS

# Components are taken from this many samples and loci: enough to see a twentieth of the samples.
_SAMPLES, _LOCI, _COMPONENTS = 400, 4000, 4
_FEWEST_SAMPLES = 40
# A chi-square of one degree of freedom that one sound locus in 10,000 reaches.
_STANDS_OUT = 15
_LEAST_SHARE, _MOST_SHARE = 0.003, 0.5
_REMEDY = (
    "Loci that were called differently in some samples would do this (another strand, allele "
    "names or pipeline; blanks filled in), and so would an inversion. They are marked `suspect` in "
    "loci.tsv: mend them, or leave them out with `exclude_loci=` and that file."
)


def find_suspects(called: Called) -> Array:
    """Flags for the loci of the panel."""
    panel, members = called.verdicts.evidence.panel, called.members(_SAMPLES)
    if len(members) < _FEWEST_SAMPLES:
        return np.zeros(panel.n_loci, bool)
    loci = called.locus_table[called.locus_table["used"]]
    spread = loci["call_rate"].to_numpy() * (loci["n_alleles"].to_numpy() - 1)
    disequilibrium = loci["fis"].to_numpy() ** 2 * spread * len(called.sheet)
    # Inbreeding moves rare alleles most, and their tests are far from chi-square.
    disequilibrium *= loci["expected_heterozygosity"].to_numpy() > 0.1
    statistics = np.nan_to_num(np.vstack([disequilibrium, _loadings(panel, members)]))
    # Families, stocks and inbreeding raise the statistics of all loci: genomic control.
    usual = np.quantile(statistics, 1 / 3, axis=1, keepdims=True) / chdtri(1, 2 / 3)
    scores = (statistics / usual.clip(min=1)).max(axis=0)
    suspect: Array = scores > max(_STANDS_OUT, np.quantile(scores, 1 - _MOST_SHARE))
    return suspect if suspect.mean() >= _LEAST_SHARE else np.zeros_like(suspect)


def _loadings(panel: Panel, members: Array) -> Array:
    """Shape (components, loci): the chi-square of each locus's regression on each component."""
    model, rows = panel.model, panel.codes[members]
    sizes, locus = np.diff(model.offsets), np.arange(panel.n_loci)
    order = np.lexsort((-model.frequencies.mean(axis=0), locus.repeat(sizes)))
    commonest = order[model.offsets[:-1]] - model.offsets[:-1]
    alleles = np.arange(sizes.max() + 1)
    copies = (code_alleles(len(alleles)) == alleles[:, None, None]).sum(axis=2, dtype=np.float32)

    def standardised(part: slice) -> Array:
        codes = rows[:, part]
        dosage, typed = copies.take(commonest[part] * copies.shape[1] + codes), codes != 0
        dosage -= typed * (dosage.sum(axis=0) / typed.sum(axis=0, dtype=np.float32).clip(min=1))
        scaled: Array = dosage / np.sqrt((dosage**2).mean(axis=0)).clip(min=0.3)
        return scaled

    some = standardised(slice(None, None, -(-panel.n_loci // _LOCI)))
    last = len(members) - 1
    components = eigh(some @ some.T, subset_by_index=(last - _COMPONENTS + 1, last))[1].T
    if some.shape[1] == panel.n_loci:
        return np.asarray((components @ some) ** 2)
    return np.hstack([(components @ standardised(c)) ** 2 for c in chunks(panel.n_loci, _LOCI)])


def check_without(called: Called, suspect: Array) -> Iterator[Finding]:
    """The sum of a group's posteriors counts its pairs, on any loci for which the model holds."""
    verdicts, evidence = called.verdicts, called.verdicts.evidence
    if not suspect.any():
        if len(called.members(_SAMPLES)) >= _FEWEST_SAMPLES:
            yield Finding("suspect_loci", 0, 0, "No set of loci stands out as faulty.", 1, {}, "")
        return
    # A fault may have pushed a close pair anywhere, but seldom far.
    interest = verdicts.posterior[:, :THIRD].sum(axis=1) + 0.3 * verdicts.posterior[:, THIRD]
    rows, weights = called.weighted(interest + 0.03)
    if not len(rows):
        return
    # Pairs were kept by their score on all loci, so leaving out any loci loses some. The control
    # leaves out as many ordinary ones.
    sound, inflation = np.flatnonzero(~suspect), evidence.background.inflation
    ordinary, rest = np.split(called.rng.permutation(sound), [min(suspect.sum(), len(sound) - 1)])
    of_suspects, of_ordinary, of_rest = (
        called.scores(rows, np.sort(loci), sharing.NODES)
        for loci in (np.flatnonzero(suspect), ordinary, rest)
    )
    remaining = inflation
    if inflation > 1:
        panel = evidence.panel.select(called.members(_SAMPLES), sound)
        background = sample_background(panel, np.arange(len(panel.codes)), called.rng)
        remaining = min(inflation, background.inflation)
    control, without = (
        weights[:, None] * verdicts.mixture.posterior(curves, called.kinds[rows])
        for curves in (
            Curves.from_log_ratios(of_rest + of_suspects, inflation),
            Curves.from_log_ratios(of_rest + of_ordinary, remaining),
        )
    )
    for group in (SECOND, PO, FS):
        if detection := verdicts.decisions[group].overall_detection:
            observed, expected = without[:, group].sum(), control[:, group].sum()
            # Where most pairs are unsure, their count moves with any choice of loci.
            leeway, name = suspect.mean() * (1 - detection), GROUPS[group]
            bias = max(abs(np.log((observed + 1) / (expected + 1))) - leeway, 0)
            yield Finding(
                "suspect_loci",
                observed,
                expected,
                f"Without {plural(suspect.sum(), 'locus that stands', 'loci that stand')} out, the "
                f"genotypes point to {observed:,.0f} {GROUP_NAMES[name]} pairs; without as many "
                f"ordinary loci, to {expected:,.0f}.",
                p_value=mean_is_zero(evidence, rows, without[:, group] - control[:, group]),
                bias=close_kin(bias) if group == PO else {name: bias},
                remedy=_REMEDY,
            )


def with_suspects(calls: KinCalls, suspect: Array) -> KinCalls:
    """The calls, with the column `suspect` in their table of loci."""
    flags = np.zeros(len(calls.loci), bool)
    flags[calls.loci["used"].to_numpy()] = suspect
    return replace(calls, loci=calls.loci.assign(suspect=flags))
