"""What the kin stage hands on."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from kininfer.arrays import Array
from kininfer.checks import Check, check_records
from kininfer.errors import Notice, warning_records
from kininfer.markers.marker_model import MarkerModel, use_counts
from kininfer.samples import Samples


@dataclass(frozen=True, eq=False)
class CallRates:
    """How the calls treat any comparison of two individuals.

    Individuals with the same ages, stage, population and quality share a *profile*, and two
    profiles fix the *kind* of a comparison. Each kind has its own thresholds and detection.

    Attributes:
        profile: shape (individuals,).
        kind: symmetric, shape (profiles, profiles).
        detection: for each group, shape (kinds,): the chance that a true pair is accepted.
        false_rate: for each group, shape (kinds,): false pairs expected per comparison.
        detection_cv: for a group whose detection is uncertain, the standard deviation of its log,
            common to all kinds; infinite where a failed check leaves it unknown.
    """

    profile: Array
    kind: Array
    detection: dict[str, Array]
    false_rate: dict[str, Array]
    detection_cv: dict[str, float] = field(default_factory=dict)

    def kind_of(self, first: Array, second: Array) -> Array:
        """The kinds of the comparisons between these individuals, given by row number."""
        kinds: Array = self.kind[self.profile[first], self.profile[second]]
        return kinds


@dataclass(frozen=True, eq=False, repr=False)
class KinCalls:
    """The close kin among a set of samples.

    Attributes:
        pairs, samples, loci, frequencies: the tables of the result files of those names.
            `samples` also holds the sheet's columns, and `individual`: the id under which the
            sample's individual goes.
        groups: for each group, `accepted`, `expected_false` and `detection`; after a failed check,
            also `detection_lower` and `detection_upper`.
        individuals: a row for each individual compared, duplicates merged, at its first capture.
        rates: detection and false pairs for any comparison of `individuals`.
        sensitivity: `fdr, group, accepted, expected_false, detection` at several values of `fdr`.
            At each, the accepted pairs are those with `q_value <= fdr`, `posterior > 0.5` and a
            `reason` other than `age` or `too_few_loci`.
        details: the fitted model, as plain values for `summary.json`.
        model: the marker model, with the errors that were learned from the pairs.
        likelihoods: the table `likelihoods.tsv`, of every pair that was scored; None if too long.
        warnings: everything that the user should know, each with a `code` and a `message`.
        checks: every test of the calls against what is known beforehand, passed or not.
    """

    pairs: pd.DataFrame
    samples: pd.DataFrame
    loci: pd.DataFrame
    frequencies: pd.DataFrame
    groups: dict[str, dict[str, float]]
    individuals: Samples
    rates: CallRates
    sensitivity: pd.DataFrame
    details: dict[str, Any]
    warnings: tuple[Notice, ...]
    checks: tuple[Check, ...] = ()
    reading: tuple[str, ...] = ()
    model: MarkerModel | None = None
    likelihoods: pd.DataFrame | None = None

    def __repr__(self) -> str:
        found = ", ".join(f"{row['accepted']:,} {group}" for group, row in self.groups.items())
        return f"<KinCalls: {found}>"

    def files(self) -> dict[str, pd.DataFrame]:
        """The result tables by name."""
        return {
            "pairs.tsv": self.pairs,
            "samples.tsv": self.samples,
            "loci.tsv": self.loci,
            "frequencies.tsv": self.frequencies,
        } | ({} if self.likelihoods is None else {"likelihoods.tsv": self.likelihoods})

    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        return use_counts(self.samples, self.loci, self.warnings) | {
            "reading": list(self.reading),
            "individuals": len(self.individuals.table),
            "groups": self.groups,
            "warnings": warning_records(self.warnings),
            "checks": check_records(self.checks),
            "sensitivity": self.sensitivity.to_dict("records"),
            "kin": self.details,
        }
