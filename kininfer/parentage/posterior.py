"""How common each kind of source is, fitted over offspring, and so each one's posterior."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit

from kininfer.arrays import Array
from kininfer.parentage.origins import PARENT, RECORDED, RELATIVE, STRANGER, Origins
from kininfer.parentage.shortlist import (
    AS_LOOKALIKE,
    AS_PARENT,
    AS_RELATIVE,
    AS_SIB,
    Search,
    Shortlist,
)

# Beta priors, as imagined counts of yes and no.
_SAMPLED_PRIOR = (1.0, 1.0)
_RELATIVE_PRIOR = (3.0, 3.0)
_WRONG_RECORD_PRIOR = (1.0, 19.0)
_SELFED_PRIOR = (0.5, 2.0)
# Even where every parent is said to be sampled, one may have failed QC.
_SURELY = 1 - 1e-3
# Candidates to an offspring that are at least expected to be full sibs, and to be lookalikes.
_LEAST_SIBS = 0.02
_LOOKALIKES = 0.005
# A record makes a sib or a lookalike this much less likely.
_VOUCHED = 100.0


@dataclass(frozen=True, eq=False)
class Rates:
    """The prior of an offspring's origins.

    Attributes:
        sampled: shape (2,): the shares of mothers and of fathers that are among the candidates.
        relative: the share of the other parents that have a first-degree relative among them.
        wrong_records, selfed: the shares of recorded parents that are wrong, and of selfing.
        sibs: the mean number of an offspring's full sibs among its candidates.
    """

    sampled: Array
    relative: float = 0.5
    wrong_records: float = 0.05
    selfed: float = 0.0
    sibs: float = _LEAST_SIBS

    def of_kinds(self, recorded: Array, has_candidates: Array) -> Array:
        """Shape (..., 2, kinds), from flags of shape (..., 2)."""
        sampled, doubt = self.sampled * has_candidates, np.where(recorded, self.wrong_records, 1)
        unsampled = doubt * (1 - sampled)
        kinds = [1 - doubt, doubt * sampled, unsampled * self.relative]
        return np.stack([*kinds, unsampled * (1 - self.relative)], axis=-1)


def fit_rates(search: Search, origins: Iterable[Origins], sampled: Array | None) -> Rates:
    """Fit by EM; `sampled` holds the shares of mothers and fathers, where they are given."""
    summaries = [
        (
            *each.by_kind(),
            np.eye(2)[each.selfing_side],
            (each.kinds == RECORDED).any(axis=1),
            each.listed.has_candidates,
            _sib_chances(each.listed, search.inflation).sum(),
        )
        for each in origins
    ]
    crossed, selfed, selfing_side, recorded, able, sibs = map(
        np.array, zip(*summaries, strict=True)
    )
    given = None if sampled is None else sampled.clip(max=_SURELY)
    rates = Rates(np.full(2, 0.5) if given is None else given, selfed=0.2 * search.selfing)
    for _ in range(500):
        prior = rates.of_kinds(recorded, able)
        cross = (1 - rates.selfed) * crossed * prior[:, 0, :, None] * prior[:, 1, None, :]
        own = rates.selfed * selfed[:, None] * prior * selfing_side[:, :, None]
        total = (cross.sum(axis=(1, 2)) + own.sum(axis=(1, 2)))[:, None, None]
        found = (np.stack([cross.sum(axis=2), cross.sum(axis=1)], axis=1) + own) / total
        open_ = (found * able[:, :, None]).sum(axis=0)
        counts, on_record = found.sum(axis=(0, 1)), found[recorded].sum(axis=0)
        n_selfed = (own / total).sum()
        fitted = _share(open_[:, PARENT], open_[:, RELATIVE:].sum(axis=1), _SAMPLED_PRIOR)
        before, rates = (
            rates,
            Rates(
                fitted if given is None else given,
                float(_share(counts[RELATIVE], counts[STRANGER], _RELATIVE_PRIOR)),
                float(_share(on_record[PARENT:].sum(), on_record[RECORDED], _WRONG_RECORD_PRIOR)),
                float(_share(n_selfed, len(own) - n_selfed, _SELFED_PRIOR)) * search.selfing,
                max(float(sibs.mean()), _LEAST_SIBS),
            ),
        )
        if (
            abs(rates.of_kinds(recorded, able) - prior).max() + abs(rates.selfed - before.selfed)
            < 1e-5
        ):
            break
    return rates


def _share(yes: Array, no: Array, prior: tuple[float, float]) -> Array:
    return (yes + prior[0]) / (yes + no + sum(prior))


def _sib_chances(listed: Shortlist, inflation: float) -> Array:
    """Roughly, each listed candidate's chance of being a full sib."""
    scores = listed.scores / inflation
    rival = np.logaddexp(scores[:, AS_PARENT], scores[:, AS_RELATIVE])
    chances: Array = expit(scores[:, AS_SIB] - np.logaddexp(rival, np.log(listed.n_candidates + 1)))
    return chances


@dataclass(frozen=True, eq=False)
class Parents:
    """The posterior of one offspring's parents, over its listed candidates.

    Attributes:
        pairs: shape (listed + 2, listed + 2): of each mother with each father. The last two of
            either are an unlisted candidate and an unsampled parent.
        reversed: shape (listed,): the chance that each is its offspring and not its parent.
    """

    pairs: Array
    reversed: Array

    @classmethod
    def of(cls, search: Search, origins: Origins, rates: Rates) -> Self:
        listed, kinds = origins.listed, origins.kinds
        n, scores = len(listed.rows), listed.scores / search.inflation
        priors = rates.of_kinds((kinds == RECORDED).any(axis=1), listed.has_candidates)
        # A side has one source, but each of several relatives has its chance to pass for a parent.
        relatives = expit(scores[:, AS_RELATIVE] - np.log(listed.n_candidates + 1)).sum()
        priors[:, RELATIVE] *= max(relatives / 2, 1)
        priors = np.take_along_axis(priors, kinds, axis=1)
        joint = (1 - rates.selfed) * origins.crossed * priors[0, :, None] * priors[1]
        joint += np.diag(rates.selfed * origins.selfed * priors[origins.selfing_side])
        pairs = _by_parent(_by_parent(joint / joint.sum(), n).T, n).T

        # Full sibs share through both parents, and a pair alone cannot show who is the parent.
        # No source stands for either, so a lone parent's support is cut by their chance.
        sibs = _sib_chances(listed, search.inflation)
        rivals = np.logaddexp(
            scores[:, AS_SIB] + np.log(rates.sibs + sibs.sum() - sibs),
            scores[:, AS_LOOKALIKE] + np.log(_LOOKALIKES),
        )
        recorded = (kinds[:, :n] == RECORDED).any(axis=0)
        with np.errstate(invalid="ignore"):
            odds = np.nan_to_num(scores[:, AS_PARENT] - rivals, nan=-1e3)
        odds += np.log(rates.sampled.sum() + 1e-9) + np.log(_VOUCHED) * recorded
        back = search.roles.reversible(listed.offspring, listed.rows) & ~recorded
        reversed_ = np.zeros(n)
        for view in (pairs, pairs.T):
            single = view[:n, -1] * expit(odds)
            reversed_ += single * back / 2
            view[-1, -1] += view[:n, -1].sum() - (single * (1 - back / 2)).sum()
            view[:n, -1] = single * (1 - back / 2)
        return cls(pairs.clip(0, 1), reversed_)

    @property
    def by_side(self) -> Array:
        """Shape (2, listed + 2): the posteriors of being the mother, and the father."""
        return np.stack([self.pairs.sum(axis=1), self.pairs.sum(axis=0)])

    @property
    def either(self) -> Array:
        """Shape (listed,): the posterior of being a parent."""
        either: Array = (self.by_side.sum(axis=0) - self.pairs.diagonal())[:-2]
        return either.clip(0, 1)


def _by_parent(joint: Array, n: int) -> Array:
    """Merge the rows of sources into those of each candidate, the unlisted and the unsampled."""
    return np.vstack([joint[:n], joint[-2], joint[n:-2].sum(axis=0) + joint[-1]])
