"""Everything that two samples can be called at each locus, with its chance and its ratios."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from kininfer.arrays import Array
from kininfer.genotypes import encode
from kininfer.jit import kernel
from kininfer.kin.likelihood import ratios
from kininfer.kin.likelihood.ratios import PairModel, call_ratios
from kininfer.kin.likelihood.snp_ratios import OF_FIRST, OF_SECOND

_MOST_ALLELES_LISTED = 30  # the list of every pair of calls grows as their fourth power


@dataclass(frozen=True, eq=False)
class CallPairs:
    """Pairs of calls, in the order of their loci. Those with equal ratios may be lumped.

    Attributes:
        locus: shape (entries,).
        chance: for unrelated samples; it sums to 1 at each locus.
        ratios: shape (3, entries): 1, R1 and R2.
    """

    locus: Array
    chance: Array
    ratios: Array

    @classmethod
    def of(cls, model: PairModel, nulls_called: bool) -> Self:
        """For two samples that both have a call; `model` must not use genotype likelihoods."""
        visible = model.layout[:, ratios.VISIBLE]
        blocks = [
            _block(model, np.flatnonzero(visible == count), int(count), nulls_called)
            for count in np.unique(visible)
        ]
        return cls.from_parts(*(np.concatenate(part) for part in zip(*blocks, strict=True)))

    @classmethod
    def from_parts(cls, locus: Array, chance: Array, one: Array, two: Array) -> Self:
        """From entries in any order."""
        order = np.argsort(locus, kind="stable")
        order = order[chance[order] > 0]
        # Rounding leaves a trace where a pair of calls is impossible.
        one = np.where(one < 1e-13, 0, one)
        return cls(locus[order], chance[order], np.stack([np.ones_like(one), one, two])[:, order])

    @property
    def n_loci(self) -> int:
        return int(self.locus[-1]) + 1

    def ratio(self, sharing: Array) -> Array:
        """Each entry's ratio against unrelated, for (k0, k1, k2) that allow for errors."""
        ratio: Array = sharing @ self.ratios
        return ratio

    def information(self, sharing: Array) -> Array:
        """The log ratio that each locus is expected to give to kin of this `sharing`."""
        ratio = self.ratio(sharing)
        return np.bincount(self.locus, self.chance * ratio * np.log(np.maximum(ratio, 1e-300)))

    def typed_at(self, share: Array) -> Self:
        """For pairs that have both calls at each locus only with the chance `share`."""
        blank = np.ones(self.n_loci)
        return self.from_parts(
            np.concatenate([self.locus, np.arange(self.n_loci)]),
            np.concatenate([self.chance * share[self.locus], 1 - share]),
            *np.hstack([self.ratios[1:], [blank, blank]]),
        )

    def select(self, loci: Array) -> Self:
        """Only these loci, numbered anew in their old order."""
        kept = np.isin(self.locus, loci)
        renumbered = np.searchsorted(np.sort(loci), self.locus[kept])
        return type(self)(renumbered, self.chance[kept], self.ratios[:, kept])


def _block(model: PairModel, loci: Array, n: int, nulls_called: bool) -> tuple[Array, ...]:
    """The locus, chance, R1 and R2 of every kind of pair of calls at `loci` of `n` alleles."""
    ours = _call_chances(model, loci, n, OF_FIRST, nulls_called)
    theirs = _call_chances(model, loci, n, OF_SECOND, nulls_called)
    # Across stocks, even an allele that only one sample holds changes the ratios a little.
    across = not np.array_equal(ours[0], theirs[0])
    listed = across and n <= _MOST_ALLELES_LISTED
    first, second, chance = _every_pair(*ours, *theirs) if listed else _lumped(n, *ours, *theirs)
    first, second = first.astype(np.int64), second.astype(np.int64)
    if (width := int(model.squares[ratios.WIDTH, loci[0]])) != ratios.DIRECT:
        found = model.table[model.squares[ratios.TABLE_AT, loci, None] + first * width + second]
    else:
        found = _untabled_ratios(model, loci, first, second)
    if across and not listed:  # the examples are then rough, but a ratio must average 1
        found[:, :, 0] /= (found[:, :, 0] * chance).sum(axis=1, keepdims=True)
    return np.repeat(loci, len(first)), chance.ravel(), *found.reshape(-1, 2).T


def _every_pair(ours: Array, our_het: Array, theirs: Array, their_het: Array) -> tuple[Array, ...]:
    """The two codes of every pair of calls, and its chance at each locus."""
    a, b = np.triu_indices(ours.shape[1])
    ours = np.where(a == b, ours[:, a], our_het[:, a, b])
    theirs = np.where(a == b, theirs[:, a], their_het[:, a, b])
    i, j = np.divmod(np.arange(len(a) ** 2), len(a))
    # Heterozygotes with no allele in common are the bulk, and all have ratios of 0.
    apart = (a != b)[i] & (a != b)[j]
    apart &= (a[i] != a[j]) & (a[i] != b[j]) & (b[i] != a[j]) & (b[i] != b[j])
    kept = np.append(np.flatnonzero(~apart), np.flatnonzero(apart)[:1])
    i, j = i[kept], j[kept]
    chance = ours[:, i] * theirs[:, j]
    if apart.any():
        chance[:, -1] = 1 - chance[:, :-1].sum(axis=1)
    return encode(a, b)[i], encode(a, b)[j], chance


def _lumped(
    n: int, ours: Array, our_het: Array, theirs: Array, their_het: Array
) -> tuple[Array, ...]:
    """As `_every_pair`, in about 4 n^2 entries in place of n^4 / 4.

    Within a stock, an allele that only one heterozygote holds does not change the ratios, so one
    example stands for all such pairs.
    """
    a, b = np.triu_indices(n, 1)
    x, y = np.nonzero(~np.eye(n, dtype=bool))
    state = np.arange(ours.shape[1])
    s, t = np.divmod(np.arange(len(state) ** 2), len(state))
    kinds = [
        (encode(s, s), encode(t, t), ours[:, s] * theirs[:, t]),
        (encode(a, b), encode(a, b), our_het[:, a, b] * their_het[:, a, b]),
        (encode(x, x), encode(x, y), ours[:, x] * their_het[:, x, y]),
        (encode(x, y), encode(x, x), our_het[:, x, y] * theirs[:, x]),
    ]
    our_holding, their_holding = our_het.sum(axis=2), their_het.sum(axis=2)
    z = state if n > 2 else state[n:]  # the homozygotes whose allele a heterozygote can lack
    other = encode((z + 1) % n, (z + 2) % n)
    our_lacking = our_holding.sum(axis=1, keepdims=True) / 2 - our_holding[:, z]
    their_lacking = their_holding.sum(axis=1, keepdims=True) / 2 - their_holding[:, z]
    kinds.append((encode(z, z), other, ours[:, z] * their_lacking))
    kinds.append((other, encode(z, z), our_lacking * theirs[:, z]))
    if n > 2:
        z = state[:n]
        one_shared = our_holding * their_holding - (our_het * their_het).sum(axis=2)
        kinds.append((encode(z, (z + 1) % n), encode(z, (z + 2) % n), one_shared[:, :n]))
    if n > 3:
        rest = 1 - np.hstack([chance for _, _, chance in kinds]).sum(axis=1, keepdims=True)
        kinds.append((encode(z[:1], z[1:2]), encode(z[2:3], z[3:4]), rest))

    return tuple(np.concatenate(part, axis=-1) for part in zip(*kinds, strict=True))


def _call_chances(
    model: PairModel, loci: Array, n: int, side: int, nulls_called: bool
) -> tuple[Array, Array]:
    """Of homozygous calls, shape (loci, states), and of the others, (loci, states, states).

    The states are the visible alleles, and the null where it is called.
    """
    p = model.alleles[model.layout[loci, ratios.FIRST_ALLELE, None] + np.arange(n), side]
    null, drop = model.loci[loci, ratios.NULL, None], model.loci[loci, ratios.HALF_DROPOUT, None]
    same = p * (p + 2 * null + 2 * drop * (1 - p - null))
    mixed = 2 * (p * (1 - 2 * drop))[:, :, None] * p[:, None, :] * (1 - np.eye(n))
    if nulls_called:
        return np.hstack([same, null**2]), np.pad(mixed, ((0, 0), (0, 1), (0, 1)))
    return same / (1 - null**2), mixed / (1 - null[:, :, None] ** 2)


@kernel
def _untabled_ratios(model: PairModel, loci: Array, first: Array, second: Array) -> Array:
    out = np.empty((len(loci), len(first), 2))
    for row in range(len(loci)):
        for kind in range(len(first)):
            one, two = call_ratios(model, loci[row], first[kind], second[kind])
            out[row, kind, 0], out[row, kind, 1] = one, two
    return out
