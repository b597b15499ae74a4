"""Whether pairs go with what happened in the laboratory, which kinship cannot depend on.

The labels are shuffled among individuals of the same birth year, sampling year, stage and site. So
whatever those explain is expected, and large families, which stay whole, cost no false alarm.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtr

from kininfer.arrays import Array
from kininfer.kin.checking.called import Called
from kininfer.kin.checking.consequences import SIGNIFICANT, Finding, close_kin
from kininfer.kin.likelihood.sharing import FS, PO, SECOND
from kininfer.relationships import GROUP_NAMES, GROUPS

_SHUFFLES = 100  # they give a standard deviation to within 7%
_FEWEST_PAIRS, _MOST_PAIRS = 5, 10_000
_POOR_SHARES = {"fifth": 0.2, "twentieth": 0.05}
# Samples that share a fault can pass for a small stock, so only larger stocks explain anything.
_LEAST_STOCK = 0.1
_SURELY_FOUND = 0.95
_EXPLAINED_BY = ["birth_year", "year", "stage", "population"]
_TOGETHER = "If relatives were collected together, give them one `event` in the sheet."
_REMEDIES = {
    "kin_by_batch": "Samples that share a fault look alike. Compare the batches' calls locus by "
    f"locus, and drop the loci that differ. {_TOGETHER}",
    "kin_by_well": "DNA may have been carried from well to well. Type those pairs again, or leave "
    f"out one sample of each with `exclude=`. {_TOGETHER}",
    "kin_by_quality": "Leave out the poorest samples with `min_sample_call_rate=` or `exclude=`, "
    "and see whether the results hold.",
}


@dataclass(frozen=True)
class _Trait:
    """`holds` flags the pairs, given by the rows of their individuals, that are `where`."""

    code: str
    where: str
    holds: Callable[[Array, Array], Array]
    either_way: bool = False


def check_clustering(called: Called) -> Iterator[Finding]:
    """Look at the most distant of the close groups that is called: a fault shows there first."""
    for group in (SECOND, FS, PO):
        first, second = _unlinked_pairs(called, group)
        if len(first) >= _FEWEST_PAIRS:
            break
    else:
        return
    name, sheet, rates = GROUPS[group], called.sheet, called.rates
    distant = group == SECOND and not called.verdicts.mixture.background
    traits = [*_bench_traits(sheet), *_quality_traits(called, distant)]
    detection = rates.detection[name].clip(min=0.01)
    stock = called.verdicts.evidence.panel.model.stock[called.samples]
    sizes = np.bincount(stock)
    stock = np.where(sizes[stock] < _LEAST_STOCK * len(stock), sizes.argmax(), stock)
    stratum = sheet.groupby([*_EXPLAINED_BY, stock], dropna=False).ngroup().to_numpy()
    stratum = stratum.astype(np.min_scalar_type(stratum.max()))  # 16 bits sort in linear time
    home, other = np.argsort(stratum, kind="stable"), np.empty(len(sheet), int)
    own = detection[rates.kind_of(first, second)]
    shuffled = np.empty((len(traits), _SHUFFLES))
    for turn in range(_SHUFFLES):
        mixed = called.rng.permutation(len(sheet))
        other[home] = mixed[np.argsort(stratum[mixed], kind="stable")]
        ends = other[first], other[second]
        # Poor samples are stated to show fewer of their kin, and only that much is expected.
        weights = detection[rates.kind_of(*ends)] / own
        weights /= weights.mean()
        shuffled[:, turn] = [weights @ trait.holds(*ends) for trait in traits]
    # Families are often typed together, and no shared fault feigns the first degree on many loci.
    sure = group != SECOND and called.verdicts.decisions[group].overall_detection > _SURELY_FOUND
    for trait, counts in zip(traits, shuffled, strict=True):
        p_value, observed, expected = _test(trait, trait.holds(first, second).sum(), counts)
        bias = np.log(len(first) / max(len(first) - observed + expected, 0.1))
        harmless = sure and observed > expected
        yield Finding(
            trait.code,
            observed,
            expected,
            f"Of {len(first):,} {GROUP_NAMES[name]} pairs, each family counted once, "
            f"{observed:,} {trait.where}; ages and sites explain {expected:,.1f}."
            + " No fault would feign pairs so sure."
            * bool(harmless and p_value < SIGNIFICANT),
            p_value=p_value,
            bias={} if harmless else close_kin(bias) if bias < 0 else {name: bias},
            remedy=_REMEDIES[trait.code],
        )


def _unlinked_pairs(called: Called, group: int) -> tuple[Array, Array]:
    """Accepted pairs as rows of individuals, none from one event, and none that repeats a family.

    The members of a family share their heterozygosity and often their plate, so they count once.
    """
    verdicts, sheet = called.verdicts, called.sheet
    first, second = called.row_of[verdicts.evidence.first], called.row_of[verdicts.evidence.second]
    close = verdicts.posterior[:, FS] > 0.5
    close[verdicts.decisions[PO].accepted] |= group != SECOND
    links = coo_array(
        (np.ones(close.sum()), (first[close], second[close])), (len(sheet), len(sheet))
    )
    family = connected_components(links, directed=False)[1]
    rows = called.rng.permutation(verdicts.decisions[group].accepted)
    rows = rows[~_same(sheet["event"])(first[rows], second[rows])]
    if group == SECOND:
        stands_for = np.zeros(len(sheet), bool)
        stands_for[np.unique(family, return_index=True)[1]] = True
        rows = rows[stands_for[first[rows]] & stands_for[second[rows]]]
    else:
        rows = rows[np.unique(family[first[rows]], return_index=True)[1]]
    return first[rows[:_MOST_PAIRS]], second[rows[:_MOST_PAIRS]]


def _test(trait: _Trait, observed: int, shuffled: Array) -> tuple[float, int, float]:
    """The p-value, on the scale of square roots where counts are near normal; and both counts."""
    expected = float(shuffled.mean())
    spread = np.sqrt((shuffled.var() + 1) / (expected + 1))
    z = 2 * (np.sqrt(observed + 0.375) - np.sqrt(expected + 0.375)) / spread
    return float(2 * ndtr(-abs(z)) if trait.either_way else ndtr(-z)), int(observed), expected


def _same(labels: "pd.Series[str]") -> Callable[[Array, Array], Array]:
    number = pd.factorize(labels.replace("", None))[0]
    return lambda first, second: (number[first] == number[second]) & (number[first] >= 0)


def _bench_traits(sheet: pd.DataFrame) -> Iterator[_Trait]:
    labels = sheet.reindex(columns=["batch", "plate", "well"], fill_value="").fillna("")
    for name in ("batch", "plate"):
        if labels[name].nunique() > 1:
            yield _Trait("kin_by_batch", f"lie within one {name}", _same(labels[name]))
    well, names = pd.factorize(labels["well"])
    wells = pd.Series(names, dtype=str).str.extract(r"^([A-P])(\d{1,2})$")
    if wells[0].notna().any():
        row = wells[0].map(ord, na_action="ignore").to_numpy(float)[well]
        column, plate = (
            wells[1].to_numpy(float)[well],
            _same(labels["batch"] + "/" + labels["plate"]),
        )

        def neighbours(first: Array, second: Array) -> Array:
            steps = np.maximum(abs(row[first] - row[second]), abs(column[first] - column[second]))
            near: Array = plate(first, second) & (steps == 1)
            return near

        yield _Trait("kin_by_well", "lie in neighbouring wells", neighbours)


def _quality_traits(called: Called, distant: bool) -> Iterator[_Trait]:
    """Close kin share their heterozygosity and rare alleles, so they are not tested by those.

    Nor are the large half-sib families of a small population.
    """
    samples = called.sample_table
    for column, sign, words in (
        ("call_rate", -1, "the lowest call rates"),
        ("error_rate", 1, "the most errors"),
        ("heterozygosity", -1, "the fewest heterozygotes"),
        ("heterozygosity", 1, "the most heterozygotes"),
        ("misfit", 1, "the rarest alleles"),
    )[: None if distant else 2]:
        if column not in samples:
            continue
        badness = sign * samples[column].to_numpy(float)[called.samples]
        for part, share in _POOR_SHARES.items():
            poor = badness > np.nanquantile(badness, 1 - share)
            if poor.any():
                yield from _among(poor, f"the {part} of the samples with {words}")[: 1 + distant]


def _among(poor: Array, words: str) -> list[_Trait]:
    return [
        _Trait("kin_by_quality", f"hold one of {words}", lambda i, j: poor[i] | poor[j], True),
        _Trait("kin_by_quality", f"lie within {words}", lambda i, j: poor[i] & poor[j]),
    ]
