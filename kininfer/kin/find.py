"""The kin stage in order: evidence, individuals, verdicts, tables."""

from dataclasses import replace

import numpy as np
import pandas as pd

from kininfer import progress
from kininfer.arrays import Array
from kininfer.errors import InputError, Notice, name_some, plural
from kininfer.genotypes import Genotypes
from kininfer.kin.calling import pair_tables
from kininfer.kin.calling.acceptance import Rule
from kininfer.kin.calling.age_rules import Lives, sort_comparisons
from kininfer.kin.calling.details import model_details
from kininfer.kin.calling.individuals import duplicate_notices, individual_sheet
from kininfer.kin.calling.merging import merge_evidence
from kininfer.kin.calling.pair_evidence import Evidence, frequency_free_evidence, gather_evidence
from kininfer.kin.calling.verdicts import Identities, Verdicts, decide_kin, identify, judge_kin
from kininfer.kin.calls import CallRates, KinCalls
from kininfer.kin.checking.called import Called
from kininfer.kin.checking.check_calls import check_calls
from kininfer.kin.forecasting.shortfall import loci_needed, weak_panel_notices
from kininfer.kin.likelihood import sharing
from kininfer.kin.likelihood.linkage import GeneticMap
from kininfer.kin.likelihood.panel import Panel
from kininfer.kin.likelihood.sharing import DUP, SECOND
from kininfer.kin.scan.tiles import Journal, Runner, run_on_threads
from kininfer.life_history import LifeHistory
from kininfer.markers.marker_model import Markers
from kininfer.markers.miscalls.fault_tables import with_model
from kininfer.markers.miscalls.sample_faults import LEAST_FAULT, dropout_from_depth
from kininfer.markers.reasons import reason_counts
from kininfer.markers.relatives import FEW_FOUNDERS
from kininfer.parallel import meanwhile
from kininfer.relationships import GROUPS

_SENSITIVITY_FDRS = (0.005, 0.01, 0.02, 0.05, 0.1)
_NOTABLE_INFLATION = 1.5
_ENOUGH_LOCI = 300  # to part PO from FS without frequencies
_MOST_FREQUENCY_FREE = 1000  # samples; every pair is then scored and kept
_MOST_READ_IN_PAIRS = 40  # the same with genotype likelihoods, where each pair takes an EM
_MOST_LIKELIHOODS = 200_000  # rows; more would slow a large run down


def call_kin(
    markers: Markers,
    rule: Rule,
    *,
    error_rate_given: bool,
    life_history: LifeHistory | None = None,
    genetic_map: GeneticMap | None = None,
    max_matches: int | None = None,
    exhaustive: bool = False,
    runner: Runner = run_on_threads,
    journal: Journal | None = None,
    threads: int | None = None,
    seed: int = 1,
) -> KinCalls:
    """Find the close kin among the samples that passed QC."""
    require_data(markers, markers.used.sum())
    ids = markers.genotypes.ids
    with progress.task("Arranging genotypes"):
        panel = Panel.of(_by_depth_if_few(markers), markers.model, threads)

    def gather(markers: Markers, panel: Panel, members: Array, first: bool = False) -> Evidence:
        if _frequency_free(markers, len(members), first):
            return frequency_free_evidence(panel, members, error_rate_given, seed)
        return gather_evidence(
            panel,
            members,
            error_rate_given=error_rate_given,
            batches=pd.factorize(markers.sheet.table["batch"])[0],
            min_llr=rule.min_llr,
            exhaustive=exhaustive,
            runner=runner if first else run_on_threads,
            journal=journal if first else None,
            seed=seed,
        )

    evidence = gather(markers, panel, np.flatnonzero(markers.used), first=True)
    error, rng = evidence.error, np.random.default_rng(seed)
    markers = with_model(markers, replace(evidence.panel.model, error_rate=error.rate), threads)
    with progress.task("Calling pairs"):
        variance = sharing.USUAL_VARIANCE if genetic_map is None else genetic_map.variance
        typed = markers.samples["call_rate"].to_numpy()
        identities = identify(evidence, typed, markers.used, rule, variance, max_matches)
        individual = identities.individual
        compared = markers.used & ~identities.overmatched & (individual == np.arange(len(ids)))
    if (individual != np.arange(len(ids))).any():
        markers, evidence = merge_evidence(markers, evidence, individual, compared, gather, rng)
        error = replace(error, rate=markers.model.error_rate)
    elif _frequency_free(markers, compared.sum(), False) and not evidence.frequency_free:
        evidence = gather(markers, panel, np.flatnonzero(compared))
    with progress.task("Calling pairs"):
        members, row_of = np.flatnonzero(compared), compared.cumsum() - 1
        sheet = individual_sheet(markers.sheet, individual, members)
        lives = Lives.of(sheet, life_history)
        comparisons = sort_comparisons(
            lives, _populations(sheet.table, markers.model.stock[members]), evidence.grades[members]
        )
        evidence, unsure = evidence.among(compared), identities.unsure
        verdicts = judge_kin(evidence, lives, comparisons, row_of, rule, variance, unsure)

    decisions = {GROUPS[group]: decision for group, decision in verdicts.decisions.items()}
    rates = CallRates(
        comparisons.profile,
        comparisons.graded_kind,
        {name: decision.detection for name, decision in decisions.items()},
        {name: decision.false_rate for name, decision in decisions.items()},
        {name: decision.detection_cv for name, decision in decisions.items()},
    )
    samples, free, checked = _sample_table(markers, identities), evidence.frequency_free, None
    if not free:  # the checks score pairs with frequencies
        tables, judged = (samples, markers.loci, sheet.table), (verdicts, identities.verdicts)
        called = Called(*tables, rates, *judged, row_of, comparisons.count, rng)
        chromosomes = markers.genotypes.loci["chrom"].to_numpy()
        checked = meanwhile(lambda: check_calls(called, chromosomes), threads)

    with progress.task("Describing pairs"):
        pairs = pair_tables.in_order(
            pair_tables.duplicate_rows(identities, ids, genetic_map),
            pair_tables.kin_rows(verdicts, ids, lives, comparisons, row_of, genetic_map),
        )
    groups = {name: decision.summary() for name, decision in decisions.items()}
    merged = int((pairs["accepted"] & (pairs["group"] == "DUP")).sum())
    duplicates = identities.verdicts.decisions[DUP].summary() | {"accepted": merged}
    needed = {} if free else loci_needed(verdicts, comparisons.count, rule.fdr)
    weak = [*_founder_notices(markers, free), *weak_panel_notices(groups, needed, panel.n_loci)]
    likelihoods, kept = None, None
    if len(evidence.first) <= _MOST_LIKELIHOODS:
        likelihoods, kept = pair_tables.likelihood_table(verdicts, ids)
    calls = KinCalls(
        pairs=pairs,
        samples=samples,
        loci=markers.loci,
        frequencies=markers.frequencies,
        groups={"DUP": duplicates, **groups},
        individuals=sheet,
        rates=rates,
        sensitivity=_sensitivity(verdicts, rule),
        details=model_details(
            verdicts, comparisons.count, compared, genetic_map is not None, error
        ),
        warnings=(
            *markers.warnings,
            *(genetic_map.warnings if genetic_map else ()),
            *duplicate_notices(markers.sheet, individual),
            *_notices(evidence, pairs, np.array(ids)[identities.overmatched]),
            *weak,
            *_rule_notices(groups, rule, verdicts.mixture.background != 0),
        ),
        model=markers.model,
        likelihoods=likelihoods,
        reading=markers.genotypes.reading,
    )
    calls.details.update(loci_needed=needed, kept=kept)
    with progress.task("Checking the calls"):
        return calls if checked is None else checked()(calls)


def require_data(markers: Markers, n_samples: int, job: str = "Finding kin") -> None:
    """Refuse genotypes that leave nothing to compare."""
    for table, enough, need in (
        (markers.samples, n_samples >= 2, "two samples"),
        (markers.loci, markers.genotypes.n_loci > 0, "one informative locus"),
    ):
        if not enough:
            reasons = reason_counts(table)
            raise InputError(
                f"{job} takes at least {need}, but {table['used'].sum():,} of the "
                f"{len(table):,} read can be used{f' ({reasons})' if reasons else ''}. "
                "Check the genotype file; `kininfer qc` gives the reason for each drop."
            )


def _frequency_free(markers: Markers, n_samples: int, for_duplicates: bool) -> bool:
    """Whether to do without frequencies. Poor ones still find duplicates, or serve a weak panel."""
    fussy = markers.genotypes.n_loci >= _ENOUGH_LOCI and not for_duplicates
    least = FEW_FOUNDERS if fussy else FEW_FOUNDERS / 4
    most = _MOST_FREQUENCY_FREE if markers.genotypes.likelihoods is None else _MOST_READ_IN_PAIRS
    return markers.census.founders < least and n_samples <= most


def _by_depth_if_few(markers: Markers) -> Genotypes:
    """Too few samples cannot show their dropout, so shallow calls then count by their depth."""
    genotypes, count = markers.genotypes, markers.used.sum()
    few = count <= _MOST_READ_IN_PAIRS and _frequency_free(markers, count, True)
    if few and genotypes.likelihoods is None and dropout_from_depth(genotypes).max() > LEAST_FAULT:
        return replace(genotypes, likelihoods=np.zeros((*genotypes.codes.shape, 3), np.uint8))
    return genotypes


def _founder_notices(markers: Markers, frequency_free: bool) -> list[Notice]:
    if (founders := markers.census.founders) >= FEW_FOUNDERS:
        return []
    outcome = (
        "So pairs were judged without them, by their shared heterozygotes and opposite "
        "homozygotes. That takes hundreds of loci, and cannot see dropout that all samples share."
        if frequency_free
        else "Kin therefore seem less related than they are, and the stated detection is too high."
    )
    message = (
        "The samples are too few, or too much of one family, to give allele frequencies: they "
        f"count as about {plural(max(round(founders), 1), 'unrelated individual')}. {outcome} Add "
        "unrelated samples of the same stock, or give its `frequencies=`."
    )
    return [Notice("few_founders", message)]


def _populations(sheet: pd.DataFrame, stock: Array) -> Array:
    """The sheet's populations; where it has none, the stocks that were inferred."""
    labels: Array = sheet["population"].to_numpy(object)
    return labels if (labels != "").any() else stock.astype(str).astype(object)


def _sample_table(markers: Markers, identities: Identities) -> pd.DataFrame:
    table = markers.samples.copy()
    table.loc[identities.overmatched, "used"] = False
    table.loc[identities.overmatched, "reason"] = "too_many_matches"
    names = np.array(markers.genotypes.ids, object)[identities.individual]
    table["individual"] = pd.array(np.where(table["used"], names, ""), dtype=str)
    return markers.sheet.beside(table)


def _sensitivity(verdicts: Verdicts, rule: Rule) -> pd.DataFrame:
    rows = [
        {"fdr": fdr, "group": GROUPS[group], **decision.summary()}
        for fdr in sorted({*_SENSITIVITY_FDRS, rule.fdr})
        for group, decision in decide_kin(verdicts.judge, Rule(fdr), SECOND).items()
    ]
    return pd.DataFrame(rows)


def _notices(evidence: Evidence, pairs: pd.DataFrame, overmatched: Array) -> list[Notice]:
    notices = []
    if len(overmatched):
        message = (
            f"Set aside for matching implausibly many others: {name_some(overmatched)}. Check "
            "for contamination; for the founder of a large family, raise `max_matches=`."
        )
        notices.append(Notice("too_many_matches", message))
    if (inflation := evidence.background.inflation) > _NOTABLE_INFLATION:
        message = (
            f"Unrelated pairs' scores vary {inflation:.1f} times as much as free loci would allow, "
            "from linkage disequilibrium or distant kinship. The calls allow for that; "
            "the llr columns do not, so go by posterior."
        )
        notices.append(Notice("linked_loci", message))
    named = pairs["id1"] + " and " + pairs["id2"] + " (" + pairs["group"] + ")"
    if (by_age := (pairs["reason"] == "age") & (pairs["posterior"] > 0.9)).any():
        message = (
            f"Ages rule out {plural(by_age.sum(), 'pair')} that the genotypes are sure of: "
            f"{name_some(named[by_age])}. They are listed with the reason `age` and not counted. "
            "Check their ages, `lethal` and `maturity=`, or give age_sd."
        )
        notices.append(Notice("age_conflict", message))
    if count := int((pairs["relationship"] == "PO/FS").sum()):
        message = (
            f"{plural(count, 'pair')} could be parent and offspring or full sibs, listed as PO/FS. "
            "Ages or `stage` in the sample sheet, or more loci, would settle them."
        )
        notices.append(Notice("ambiguous_pairs", message))
    return notices


def _rule_notices(groups: dict[str, dict[str, float]], rule: Rule, small: bool) -> list[Notice]:
    """Warn of many more false pairs than `fdr`: in a `small` population, or by the user's rule."""
    if rule == Rule(rule.fdr):
        row = groups["2ND"]
        share = row["expected_false"] / max(row["accepted"], 1)
        message = (
            f"The population is so small that about {share:.0%} of the second-degree pairs are "
            "expected to be false. Pairs related twice in the third degree share as much, and no "
            "threshold keeps them out. The counts allow for them."
        )
        return [Notice("small_population", message)] if small and share > 1.5 * rule.fdr else []
    return [
        Notice(
            "false_pairs",
            f"Of the {row['accepted']:,} {name} pairs that this threshold accepts, about "
            f"{row['expected_false']:,.0f} are expected to be false. Leave the calls to `fdr=`.",
        )
        for name, row in groups.items()
        if row["expected_false"] > max(2.5 * rule.fdr * row["accepted"], 1)
    ]
