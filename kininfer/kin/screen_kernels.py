"""The two compiled ways to look at every comparison in a tile.

`popcount_tile` estimates relatedness from bit planes. `exact_tile` sums exact log ratios.
"""

from typing import Any

import numpy as np
from numba.extending import intrinsic

from kininfer.arrays import Array
from kininfer.jit import inline_kernel, kernel, vector_kernel
from kininfer.kin.ratios import FROM_PHRED, PairModel, call_ratios
from kininfer.kin.reference import next_bits

# Columns (alleles) are packed 64 to a word; the words of one pass share a weight.
WORDS_A_PASS = 4
COLUMNS_A_PASS = 64 * WORDS_A_PASS
# The planes are stored in blocks of this many samples, so that one pass over a block fits in L1.
BLOCK = 128
_ROWS = 32
# Dosages are held in these parts of an allele copy until they are rounded.
DOSE_UNIT = 64


@intrinsic  # type: ignore[untyped-decorator]
def _popcount(_: Any, word: Any) -> Any:
    return word(word), lambda context, builder, signature, arguments: builder.ctpop(arguments[0])


@inline_kernel
def _agreement(homozygous: Any, alternate: Any, other_homozygous: Any, other_alternate: Any) -> Any:
    """The sum over 64 columns of (dosage - 1) (other dosage - 1)."""
    both = homozygous & other_homozygous
    return _popcount(both) - 2 * _popcount(both & (alternate ^ other_alternate))


@inline_kernel
def _lowest_bits(eight: Any) -> Any:
    """The lowest bit of each of eight bytes, as one byte. The product must wrap, so is unsigned."""
    return (eight & np.uint64(0x0101010101010101)) * np.uint64(0x0102040810204080) >> np.uint64(56)


@vector_kernel
def _dot(doses: Array, weights: Array) -> Any:
    total = np.float32(0)
    for column in range(len(doses)):
        total += np.float32(doses[column]) * weights[column]
    return total


@kernel
def pack_block(
    calls: tuple[Array, Array, Array],
    columns: tuple[Array, Array, Array, Array],
    centres: Array,
    information: Array,
    planes: Array,
    out: Array,
) -> None:
    """Pack some samples of one stock into `planes`, shape (words, 2, BLOCK).

    `calls` holds the codes, the phred likelihoods and the samples' rows. `columns` holds each
    column's locus, the start of its row in the table of expected dosages by code, that table,
    and its allele's frequency where likelihoods apply (else 0). An uncertain dosage is rounded
    at random, which keeps it unbiased. `out` gets each sample's sums over columns: of (dosage - 1)
    with every row of `centres`, then of `information` over its missing or doubtful calls.
    """
    codes, phred, rows = calls
    loci, starts, expected, soft = columns
    doses = np.zeros(len(planes) * 64, np.int8)
    missing = np.zeros(len(doses), np.int8)
    noise = np.empty(len(doses) // 8, np.int64)
    noise_bytes, dose_words = noise.view(np.uint8), doses.view(np.uint64)
    for place in range(len(rows)):
        row = rows[place]
        state = np.uint64(row) * np.uint64(0xD1342543DE82EF95)
        for word in range(len(noise)):
            state, noise[word] = next_bits(state)
        ours = codes[row]
        for column in range(len(loci)):
            code = ours[loci[column]]
            missing[column] = DOSE_UNIT * (code == 0)
            dose = expected[starts[column] + code]
            doses[column] = (dose + (noise_bytes[column] & (DOSE_UNIT - 1))) // DOSE_UNIT - 1
        for column in range(len(loci) if len(phred) else 0):
            alt, locus = soft[column], loci[column]
            if alt > 0:
                w0 = FROM_PHRED[phred[row, locus, 0]] * (1 - alt) ** 2
                w1 = FROM_PHRED[phred[row, locus, 1]] * 2 * alt * (1 - alt)
                w2 = FROM_PHRED[phred[row, locus, 2]] * alt**2
                mean = (w1 + 2 * w2) / (w0 + w1 + w2)
                doses[column] = int(mean + (noise_bytes[column] + 0.5) / 256) - 1
                doubt = ((w1 + 4 * w2) / (w0 + w1 + w2) - mean * mean) / (2 * alt * (1 - alt))
                missing[column] = int(DOSE_UNIT * min(doubt, 1.9))
        for word in range(len(planes)):
            homozygous = negative = np.uint64(0)
            for byte in range(8):
                eight, shift = dose_words[8 * word + byte], np.uint64(8 * byte)
                homozygous |= _lowest_bits(eight) << shift
                negative |= _lowest_bits(eight >> np.uint64(1)) << shift
            planes[word, 0, place], planes[word, 1, place] = homozygous, negative
        for stock in range(len(centres)):
            out[place, stock] = _dot(doses, centres[stock])
        out[place, len(centres)] = _dot(missing, information) / DOSE_UNIT


@kernel
def _add_pass(ours: Array, row: int, theirs: Array, word: int, weight: int, sums: Array) -> None:
    """Add one pass of words to the sums of sample `row` with each sample of the block `theirs`."""
    h0, a0 = ours[word, 0, row], ours[word, 1, row]
    h1, a1 = ours[word + 1, 0, row], ours[word + 1, 1, row]
    h2, a2 = ours[word + 2, 0, row], ours[word + 2, 1, row]
    h3, a3 = ours[word + 3, 0, row], ours[word + 3, 1, row]
    part = theirs[word : word + WORDS_A_PASS]
    for j in range(sums.shape[0]):
        agreement = (
            _agreement(h0, a0, part[0, 0, j], part[0, 1, j])
            + _agreement(h1, a1, part[1, 0, j], part[1, 1, j])
            + _agreement(h2, a2, part[2, 0, j], part[2, 1, j])
            + _agreement(h3, a3, part[3, 0, j], part[3, 1, j])
        )
        sums[j] += np.int64(np.int32(agreement)) * np.int64(np.int32(weight))


@kernel
def popcount_tile(
    row_planes: Array, column_planes: Array, weights: Array, row_bars: Array, column_bars: Array
) -> Array:
    """Flags, shape (rows, columns): whose weighted agreement reaches the sum of their two bars."""
    passed = np.empty((len(row_bars), len(column_bars)), np.bool_)
    sums = np.empty((_ROWS, BLOCK), np.int64)
    for block in range(len(column_planes)):
        theirs = column_planes[block]
        bars = column_bars[block * BLOCK : (block + 1) * BLOCK]
        for top in range(0, len(row_bars), _ROWS):
            ours = row_planes[top // BLOCK]
            n_rows = min(_ROWS, len(row_bars) - top)
            sums[:] = 0
            for step in range(len(weights)):
                for row in range(n_rows):
                    word = step * WORDS_A_PASS
                    _add_pass(ours, top % BLOCK + row, theirs, word, weights[step], sums[row])
            for row in range(n_rows):
                flags, bar = passed[top + row, block * BLOCK :], row_bars[top + row]
                for j in range(len(bars)):
                    flags[j] = sums[row, j] >= bar + bars[j]
    return passed


@kernel
def pair_agreement(planes: Array, weights: Array, first: Array, second: Array) -> Array:
    """The weighted agreement of pairs, whose samples are given by their place in `planes`."""
    out = np.zeros(len(first), np.int64)
    for pair in range(len(first)):
        (ours, i), (theirs, j) = divmod(first[pair], BLOCK), divmod(second[pair], BLOCK)
        for word in range(planes.shape[1]):
            out[pair] += weights[word // WORDS_A_PASS] * _agreement(
                planes[ours, word, 0, i],
                planes[ours, word, 1, i],
                planes[theirs, word, 0, j],
                planes[theirs, word, 1, j],
            )
    return out


@kernel
def exact_tile(model: PairModel, rows: Array, columns: Array, gates: Array, cut: float) -> Array:
    """Flags, shape (rows, columns): whose log ratio is above `cut` at one of the three `gates`.

    `rows` are codes of shape (samples, loci) and `columns` of shape (loci, samples). A row's log
    ratio is worked out once for each code that the columns hold, then looked up.
    """
    n_loci, n_columns = columns.shape
    passed = np.empty((len(rows), n_columns), np.bool_)
    sums = np.zeros((len(rows), n_columns, 3))
    terms = np.empty((len(model.decode), 3))
    seen_at = np.full(len(model.decode), -1)
    present = np.empty(len(model.decode), np.int64)
    for locus in range(n_loci):
        theirs, n_present = columns[locus], 0
        for code in theirs:
            if seen_at[code] != locus:
                seen_at[code], present[n_present] = locus, code
                n_present += 1
        for row in range(len(rows)):
            ours: Any = np.int64(rows[row, locus])
            if ours == 0:
                continue
            for code in present[:n_present]:
                one, two = call_ratios(model, locus, ours, code)
                for gate in range(3):
                    ratio = gates[gate, 0] + gates[gate, 1] * one + gates[gate, 2] * two
                    terms[code, gate] = np.log(ratio)
            for j in range(n_columns):
                code = theirs[j]
                sums[row, j, 0] += terms[code, 0]
                sums[row, j, 1] += terms[code, 1]
                sums[row, j, 2] += terms[code, 2]
    for row in range(len(rows)):
        for j in range(n_columns):
            passed[row, j] = max(sums[row, j, 0], sums[row, j, 1], sums[row, j, 2]) > cut
    return passed
