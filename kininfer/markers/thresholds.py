"""Every threshold of QC, each of them an option. The command line imports this: keep it light."""

import math
from dataclasses import dataclass, field, fields

from kininfer.errors import InputError


def _threshold(default: float, meaning: str, low: float = 0.0, high: float = 1.0) -> float:
    return field(default=default, metadata={"help": meaning, "range": (low, high)})


def flag(name: str) -> str:
    """An option's name on the command line."""
    return "--" + name.replace("_", "-")


def check_range(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        allowed = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{flag(name)} is {value:g}. Give a number {allowed}.")


@dataclass(frozen=True, kw_only=True)
class Thresholds:
    """What QC drops. The defaults suit wild populations and spare almost all of a clean file."""

    min_sample_call_rate: float = _threshold(0.25, "Drop samples called at fewer of the loci.")
    max_heterozygosity: float = _threshold(
        1.2, "Drop outlying samples above this multiple of the usual heterozygosity.", 1, math.inf
    )
    min_heterozygosity: float = _threshold(
        0.6, "Drop outlying samples below this multiple of the usual heterozygosity."
    )
    max_misfit: float = _threshold(
        1.15, "Drop outlying samples above this multiple of the usual allele rarity.", 1, math.inf
    )
    outlier_sd: float = _threshold(
        5.0, "Standard deviations from its stock that make a sample outlying.", 0, math.inf
    )
    min_locus_call_rate: float = _threshold(0.25, "Drop loci called in fewer of the samples.")
    min_maf: float = _threshold(0.001, "Drop loci with a lower minor allele frequency.", 0, 0.5)
    locus_p: float = _threshold(
        1e-6, "P-value that the Hardy-Weinberg, paralog, haploid and sex checks must reach."
    )
    min_fis: float = _threshold(-0.3, "Drop loci with a lower FIS, as paralogs.", -1, 0)
    max_fis: float = _threshold(0.4, "Drop loci with a higher FIS that nulls do not explain.")
    min_sex_ratio: float = _threshold(
        0.25, "Drop loci where one sex has less of the other's heterozygosity or call rate."
    )
    null_fdr: float = _threshold(0.05, "False share among the loci given a null allele; 0: none.")
    max_null: float = _threshold(0.6, "Drop loci with a commoner null allele.")
    max_r2: float = _threshold(0.8, "Prune nearby loci with a higher r-squared; 1: none.")

    def __post_init__(self) -> None:
        for threshold in fields(self):
            check_range(threshold.name, getattr(self, threshold.name), *threshold.metadata["range"])
