"""The kin stage, from files or objects to `KinCalls`, scores, and the files that hold them."""

import os
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

import pandas as pd

from kininfer.errors import InputError, Notice
from kininfer.io.checkpoint import Checkpoint
from kininfer.io.genetic_map import read_genetic_map
from kininfer.io.life_history import read_life_history
from kininfer.io.provenance import warning_records
from kininfer.io.read import GenotypeSource
from kininfer.io.table import TableSource
from kininfer.kin.acceptance import Rule
from kininfer.kin.calls import KinCalls
from kininfer.kin.cluster import cluster_runner
from kininfer.kin.find import call_kin
from kininfer.kin.linkage import GeneticMap
from kininfer.kin.scan import Runner, run_on_threads
from kininfer.life_history import LifeHistory
from kininfer.markers.model import Markers
from kininfer.samples import Samples
from kininfer.stages.qc import check_genotypes

MAX_MATCHES = 20


def find_kin(
    genotypes: GenotypeSource,
    samples: TableSource | Samples | None = None,
    *,
    fdr: float = 0.02,
    max_false_pairs: float | None = None,
    min_llr: float | None = None,
    maturity: int | None = None,
    life_history: str | os.PathLike[str] | LifeHistory | None = None,
    map: TableSource | None = None,
    cm_per_mb: float | None = None,
    max_matches: int = MAX_MATCHES,
    exhaustive: bool = False,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    threads: int | None = None,
    seed: int = 1,
    **options: Any,
) -> KinCalls:
    """Return the pairs that are close kin, with at most `fdr` of each group expected to be false.

    Args:
        genotypes: anything that `read_genotypes` takes, or its result.
        samples: the sample sheet: a path, a DataFrame or the result of `read_samples`.
        max_false_pairs, min_llr: set the calls by the false pairs expected in each group, or by a
            fixed log likelihood ratio, in place of `fdr`.
        maturity, life_history: the age at first breeding, or a life-history file.
        map, cm_per_mb: a table `locus, chrom, cm`, or a rate that makes one from the positions.
        max_matches: a sample with more sib-like matches, which are not kin to each other, is dropped.
        exhaustive: score every pair exactly, with no screen.
        scheduler: the address of a Dask scheduler on which to scan.
        checkpoint: a folder in which a long scan keeps its finished tiles, and resumes from them.
        options: those of `check_genotypes`, such as `error_rate`, `frequencies` and `no_qc`.
    """
    rule = Rule(fdr, max_false_pairs, min_llr)
    if maturity is not None:
        LifeHistory.from_maturity(maturity)  # refuses an impossible age
    history = None if life_history is None else read_life_history(life_history)
    map_table = read_map_option(map, cm_per_mb)
    journal = None if checkpoint is None else Checkpoint(checkpoint)
    with _runner(scheduler) as runner:
        markers = markers_for_kin(genotypes, samples, threads=threads, seed=seed, **options)
        calls = call_kin(
            markers,
            rule,
            error_rate_given=options.get("error_rate") is not None,
            maturity=maturity,
            life_history=history,
            genetic_map=place_loci(markers, map_table, cm_per_mb),
            max_matches=None if options.get("no_qc") else max_matches,
            exhaustive=exhaustive,
            runner=runner,
            journal=journal,
            threads=threads,
            seed=seed,
        )
    if journal is not None and journal.resumed:
        message = f"The scan went on from {journal.resumed:,} tiles that an earlier run finished."
        calls = replace(calls, warnings=(*calls.warnings, Notice("resumed", message)))
    return calls


def markers_for_kin(
    genotypes: GenotypeSource, samples: TableSource | Samples | None, **options: Any
) -> Markers:
    """The markers on which pairs are scored; takes the options of `check_genotypes`."""
    return check_genotypes(genotypes, samples, **options)


def read_map_option(source: TableSource | None, cm_per_mb: float | None) -> pd.DataFrame | None:
    if source is not None and cm_per_mb is not None:
        raise InputError("--map and --cm-per-mb both give a genetic map. Give only one.")
    return None if source is None else read_genetic_map(source)


def place_loci(
    markers: Markers, table: pd.DataFrame | None, cm_per_mb: float | None
) -> GeneticMap | None:
    if (table is None and cm_per_mb is None) or not markers.genotypes.n_loci:
        return None
    return GeneticMap.of(markers.genotypes.loci, table, cm_per_mb)


def kin_files(calls: KinCalls, counts: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {
        "pairs.tsv": calls.pairs,
        "counts.tsv": counts,
        "samples.tsv": calls.samples,
        "loci.tsv": calls.loci,
        "frequencies.tsv": calls.frequencies,
    }


def kin_summary(calls: KinCalls) -> dict[str, Any]:
    """The kin stage's entries of `summary.json`."""
    return {
        "samples_read": len(calls.samples),
        "samples_used": int(calls.samples["used"].sum()),
        "individuals": len(calls.individuals.table),
        "loci_read": len(calls.loci),
        "loci_used": int(calls.loci["used"].sum()),
        "groups": calls.groups,
        "warnings": warning_records(calls.warnings),
        "sensitivity": calls.sensitivity.to_dict("records"),
        "kin": calls.details,
    }


def _runner(scheduler: str | None) -> AbstractContextManager[Runner]:
    return nullcontext(run_on_threads) if scheduler is None else cluster_runner(scheduler)
