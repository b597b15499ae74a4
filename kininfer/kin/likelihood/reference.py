"""Reference pairs: kin of known sharing, simulated on the study's own loci and missing calls.

They say how often each class passes the scan and how often it is accepted. One set serves every
class, through importance weights, and so reaches the far tail of the unrelated pairs too.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from kininfer.arrays import Array
from kininfer.jit import inline_kernel, kernel
from kininfer.kin.likelihood import sharing
from kininfer.kin.likelihood.grades import draw_templates
from kininfer.kin.likelihood.panel import Panel
from kininfer.kin.likelihood.ratios import FROM_PHRED
from kininfer.kin.likelihood.sharing import Curves
from kininfer.markers.marker_model import BATCH, CONTAMINATION, DROPOUT, ERROR, INBREEDING
from kininfer.parallel import chunks, thread_map

_SIMULATED_CALLS = 6_000_000


@dataclass(frozen=True, eq=False)
class Reference:
    """Simulated pairs.

    Attributes:
        curves: their likelihoods.
        drawn: shape (pairs,): the likelihood under the distribution that they were drawn from.
        log_ratios: shape (pairs, nodes).
        kept: flags: which of them the scan would keep.
        level: the sum of the grades of the two samples that each is modelled on.
        share: how much commoner such pairs are in the study than here.
    """

    curves: Curves
    drawn: Array
    log_ratios: Array
    kept: Array
    level: Array
    share: Array

    @classmethod
    def of(cls, at_nodes: Array, states: Array, kept: Array, level: Array, share: Array) -> Self:
        """From the log ratios of pairs that were drawn at these rows of `STATES`."""
        curves = Curves.from_log_ratios(at_nodes)
        drawn = np.bincount(states, minlength=len(sharing.STATES))[:, None] / len(states)
        return cls(curves, curves.average(drawn)[:, 0], at_nodes, kept, level, share)

    def weights(self, variance: float, background: float = 0.0) -> Array:
        """Shape (pairs, classes): summed over some pairs, the chance of such a pair in a class."""
        weights = self.curves.average(sharing.state_shares(variance, background))
        weights *= (self.share / self.drawn)[:, None]
        total = weights.sum(axis=0)
        # Few pairs are drawn near the bulk of the unrelated, so that column's own sum is noisy.
        total[sharing.UNRELATED] = len(weights)
        weights /= np.maximum(total, 1e-300)
        return weights


def simulate_reference(
    panel: Panel,
    members: Array,
    *,
    error_rate: float,
    inflation: float,
    gates: Array,
    cut: float,
    rng: np.random.Generator,
    grades: Array | None = None,
    scanned: Panel | None = None,
    effort: float = 1.0,
) -> Reference:
    """Draw pairs like those among `members`; the scan keeps those above `cut` at one of `gates`.

    `grades` has an entry for every sample. `scanned` is the panel that the scan used, if another.
    """
    fewest = 400 if effort >= 1 else 150
    count = int(np.clip(effort * _SIMULATED_CALLS // panel.n_loci, fewest, effort * 40_000))
    states = draw_states(count)
    grades = np.zeros(len(panel.codes), int) if grades is None else grades
    templates, share = draw_templates(members, grades, count, rng)
    realised = sharing.with_errors(sharing.STATES[states], error_rate)
    # Linked loci carry the evidence of fewer free ones, so only that share is simulated.
    simulated = simulate_pairs(panel, members, realised, rng, 1 / inflation, templates)
    rows = np.vstack([sharing.with_errors(sharing.NODES, error_rate), gates])
    first = np.arange(0, 2 * count, 2)
    at_nodes, at_gates = np.hsplit(simulated.log_ratios(first, first + 1, rows), [-len(gates)])
    if scanned is not None and scanned is not panel:
        samples = simulated.codes, simulated.phred, simulated.model.stock
        as_scanned = scanned.with_samples(*samples, scanned.model.faults[templates.ravel()])
        at_gates = as_scanned.log_ratios(first, first + 1, gates)
    kept = at_gates.max(axis=1) > cut / inflation
    return Reference.of(at_nodes, states, kept, grades[templates].sum(axis=1), share)


def draw_states(count: int) -> Array:
    """Rows of `STATES`, densest where the classes meet."""
    shares = sharing.state_shares(0.02) @ np.array([0.04, 0.14, 0.12, 0.35, 0.23, 0.1, 0.02])
    return np.searchsorted(shares.cumsum(), (np.arange(count) + 0.5) / count)


def simulate_pairs(
    panel: Panel,
    members: Array,
    realised: Array,
    rng: np.random.Generator,
    typed: float = 1.0,
    templates: Array | None = None,
) -> Panel:
    """A panel whose samples 2n and 2n + 1 share row n of `realised`, at unlinked loci.

    Each pair takes its stock, faults and missing calls from its row of `templates`, or else from
    two of `members` at random; a further `1 - typed` of the loci are missing.
    """
    model = panel.model
    if templates is None:
        templates = rng.choice(members, (len(realised), 2))
    seeds = rng.integers(0, 2**63, len(realised), np.uint64)
    stock = model.stock[templates[:, 0]]
    codes = np.zeros((2 * len(realised), panel.n_loci), panel.codes.dtype)
    phred = np.zeros((len(codes) if panel.soft else 0, panel.n_loci, 3), np.uint8)
    visible = np.diff(model.offsets)
    totals = model.frequencies.cumsum(axis=1)
    before = (totals - model.frequencies)[:, model.offsets[:-1]]
    cumulative = totals - np.repeat(before, visible, axis=1)
    # Rounding must not leave room for a null allele at a locus that has none.
    cumulative[:, model.offsets[1:] - 1] = np.where(model.null > 0, 1 - model.null, 2)

    errors = model.dropout, (1 - model.locus_error) ** 2, model.batch_dropout, model.faults

    def work(part: slice) -> None:
        plan = templates, stock, realised, seeds
        markers = model.offsets, cumulative, model.nulls_called
        _draw_pairs(panel.codes, codes, markers, errors, plan, typed, part.start, part.stop)

    list(thread_map(work, chunks(len(realised), 1_000_000 // panel.n_loci), panel.threads))
    stock = np.repeat(stock, 2)
    if panel.soft:
        snps, seeds = np.flatnonzero(visible == 2), rng.integers(0, 2**63, panel.n_loci, np.uint64)

        def borrow(part: slice) -> None:
            alt = 1 - cumulative.take(model.offsets[snps[part]], axis=1)
            _borrow_reads(panel.phred, snps[part], alt, seeds[part], stock, codes, phred)

        list(thread_map(borrow, chunks(len(snps), 1_000_000 // len(codes)), panel.threads))
    return panel.with_samples(codes, phred, stock, model.faults[templates.ravel()])


@inline_kernel
def next_bits(state: Any) -> tuple[Any, Any]:
    """SplitMix64: the next state and 64 random bits. A seed to a pair keeps threads out of it."""
    state += np.uint64(0x9E3779B97F4A7C15)
    bits = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state, bits ^ (bits >> np.uint64(31))


@inline_kernel
def _uniforms(state: Any) -> tuple[Any, tuple[Any, Any, Any, Any]]:
    """The next state, and four uniform numbers of 16 bits each."""
    state, bits = next_bits(state)
    whole = np.int64(bits)
    return state, (
        ((whole & 0xFFFF) + 0.5) / 65536,
        ((whole >> 16 & 0xFFFF) + 0.5) / 65536,
        ((whole >> 32 & 0xFFFF) + 0.5) / 65536,
        ((whole >> 48 & 0xFFFF) + 0.5) / 65536,
    )


@inline_kernel
def _alleles(cumulative: Array, stock: int, start: int, stop: int, draws: Any) -> Any:
    """An allele for each of four uniform `draws`; the index after the last is the null."""
    a = b = c = d = 0
    while start < stop:
        edge = cumulative[stock, np.uint64(start)]
        a, b = a + (draws[0] >= edge), b + (draws[1] >= edge)
        c, d = c + (draws[2] >= edge), d + (draws[3] >= edge)
        start += 1
    return a, b, c, d


@inline_kernel
def _call(a: int, b: int, null: int, dropout: float, uniform: float) -> int:
    """The code under which the genotype a/b is called."""
    low, high = min(a, b), max(a, b)
    if high == null or uniform < dropout / 2:
        high = low
    elif uniform < dropout:
        low = high
    return (high * (high + 1) >> 1) + low + 1


@inline_kernel
def _contaminated(code: int, first: float, share: float, uniform: float) -> int:
    """The code at a locus of two alleles, if a stranger's alleles show at this `share` of loci."""
    own = first if code == 1 else 1 - first
    return 2 if code <= 3 and uniform < share * (1 - own * own) else code


@kernel
def _borrow_reads(
    donors: Array, loci: Array, alt: Array, seeds: Array, stock: Array, codes: Array, phred: Array
) -> None:
    """Give each call the likelihoods of a real sample, drawn by its chance of having that genotype.

    `alt`, shape (stocks, loci), and `seeds` go with `loci`. One locus's donors stay in the cache.
    """
    for at, locus in enumerate(loci):
        state = seeds[at]
        for sample in range(len(codes)):
            code, p = codes[sample, locus], alt[stock[sample], at]
            for _ in range(2000 if 0 < code <= 3 else 0):
                state, bits = next_bits(state)
                donor = (bits >> np.uint64(32)) * np.uint64(len(donors)) >> np.uint64(32)
                reads = donors[donor, locus, 0], donors[donor, locus, 1], donors[donor, locus, 2]
                chance = (
                    FROM_PHRED[reads[0]] * (1 - p) * (1 - p),
                    FROM_PHRED[reads[1]] * 2 * p * (1 - p),
                    FROM_PHRED[reads[2]] * p * p,
                )
                drawn = (
                    ((np.int64(bits) & 0xFFFF) + 0.5) / 65536 * (chance[0] + chance[1] + chance[2])
                )
                if (reads[0] | reads[1] | reads[2]) and drawn < chance[code - 1]:
                    for dosage in range(3):
                        phred[sample, locus, dosage] = reads[dosage]
                    break


@kernel
def _draw_pairs(
    real: Array,
    codes: Array,
    markers: tuple[Array, Array, bool],
    errors: tuple[Array, Array, Array, Array],
    plan: tuple[Array, Array, Array, Array],
    typed: float,
    first_pair: int,
    stop_pair: int,
) -> None:
    offsets, cumulative, nulls_called = markers
    dropout, kept, batch_dropout, faults = errors
    templates, stocks, realised, seeds = plan
    for pair in range(first_pair, stop_pair):
        state, stock = seeds[pair], stocks[pair]
        i, j = templates[pair, 0], templates[pair, 1]
        sound = (1 - faults[i, ERROR]) * (1 - faults[j, ERROR])
        some, both = sound * (1 - realised[pair, 0]), sound * realised[pair, 2]
        our_batch = batch_dropout[np.int64(faults[i, BATCH])]
        their_batch = batch_dropout[np.int64(faults[j, BATCH])]
        our_inbred, their_inbred = faults[i, INBREEDING], faults[j, INBREEDING]
        our_foreign, their_foreign = faults[i, CONTAMINATION], faults[j, CONTAMINATION]
        unusual = our_inbred + their_inbred + our_foreign + their_foreign > 0
        for locus in range(real.shape[1]):
            state, luck = _uniforms(state)
            if real[i, locus] == 0 or real[j, locus] == 0 or luck[0] > typed:
                continue
            start, stop = offsets[locus], offsets[locus + 1]
            null, descent = stop - start, (1 - luck[1]) / kept[locus]
            while True:  # the templates' missing calls already hold the hidden double nulls
                state, draws = _uniforms(state)
                a, b, c, d = _alleles(cumulative, stock, start, stop, draws)
                c, d = (a if descent < some else c), (b if descent < both else d)
                if nulls_called or (min(a, b) < null and min(c, d) < null):
                    break
            if unusual and null == 2:
                state, draws = _uniforms(state)
                if descent >= both:
                    b = a if draws[0] < our_inbred and a < null else b
                    d = c if draws[1] < their_inbred and c < null else d
                elif 2 * draws[0] < our_inbred + their_inbred and a < null:
                    b = d = a
            spared = 1 - dropout[locus]
            our_drop = 1 - spared * (1 - faults[i, DROPOUT]) * (1 - our_batch[locus])
            their_drop = 1 - spared * (1 - faults[j, DROPOUT]) * (1 - their_batch[locus])
            ours = _call(a, b, null, our_drop, luck[2])
            theirs = _call(c, d, null, their_drop, luck[3])
            if unusual and null == 2:
                p = cumulative[stock, start]
                ours = _contaminated(ours, p, our_foreign, draws[2])
                theirs = _contaminated(theirs, p, their_foreign, draws[3])
            codes[2 * pair, locus], codes[2 * pair + 1, locus] = ours, theirs
