"""Samples packed for the screen, and their products: in bytes, and roughly from nibbles."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from kininfer.arrays import Array, aligned_zeros
from kininfer.kin.likelihood.panel import Panel
from kininfer.kin.scan import screen_kernels
from kininfer.kin.scan.screened_alleles import Columns, Levels
from kininfer.kin.scan.shuffle import BLOCK, ENTRIES, PASS
from kininfer.parallel import chunks, thread_map


def stock_runs(stock: Array, members: Array) -> list[Array]:
    """`members`, split by stock."""
    return [members[stock[members] == label] for label in np.unique(stock[members])]


@dataclass(frozen=True, eq=False)
class Dosages:
    """Samples packed for the screen; arrays by sample have an entry for every row of the panel.

    Attributes:
        scores: int8, shape (samples, columns): centred, weighted dosages; 0 where missing.
        reliability: shape (samples,): the share of a sure call's information that its calls have.
        typed: shape (samples,): its share of columns with a call.
        nibbles: shape (blocks, groups, BLOCK). A stock starts a block.
        block: shape (samples,): the block that holds each.
    """

    levels: Levels
    scores: Array
    reliability: Array
    typed: Array
    nibbles: Array
    block: Array

    @classmethod
    def pack(cls, panel: Panel, members: Array, columns: Columns, levels: Levels) -> Self:
        stock, n_samples, n_columns = panel.model.stock, len(panel.codes), len(columns.locus)
        alt = np.where(np.diff(panel.model.offsets)[columns.locus] == 2, columns.frequency, 0)
        blocks = [
            run[part] for run in stock_runs(stock, members) for part in chunks(len(run), BLOCK)
        ]
        shape = len(blocks), levels.n_groups, BLOCK
        packed = cls(
            levels,
            scores=np.zeros((n_samples, n_columns), np.int8),
            reliability=np.ones(n_samples),
            typed=np.zeros(n_samples),
            nibbles=aligned_zeros(math.prod(shape), np.uint8).reshape(shape),
            block=np.zeros(n_samples, np.int64),
        )

        def work(block: int) -> None:
            rows, ours, scores = blocks[block], stock[blocks[block][0]], packed.scores
            screen_kernels.hard_scores(
                panel.codes, rows, columns.locus, columns.starts, columns.tables[ours], scores
            )
            packed.typed[rows] = packed.products(rows, rows)[1]
            if panel.soft:
                packed.reliability[rows] = screen_kernels.soft_scores(
                    panel.phred, rows, columns.locus, alt[ours].copy(), columns.scale, scores
                )
            packed.nibbles[block, :, : len(rows)] = levels.nibbles(scores[rows], ours).T
            packed.block[rows] = block

        for _ in thread_map(work, range(len(blocks)), panel.threads):
            pass
        return packed

    def products(self, first: Array, second: Array) -> tuple[Array, Array]:
        """For each pair, the product of its scores, and its share of the panel's information."""
        total, shared = out = np.empty((2, len(first)))
        screen_kernels.byte_products(self.scores, first, second, out)
        reliability = self.reliability[first] * self.reliability[second]
        return total, shared / self.scores.shape[1] * reliability

    def tables(self, rows: Array, stock: int) -> Array:
        """int8, shape (passes, rows, PASS, ENTRIES): the products with each nibble of `stock`."""
        weights = self.levels.weights[stock]
        tables = np.empty((len(weights) // PASS, len(rows), PASS, ENTRIES), np.int8)
        screen_kernels.row_tables(self.scores, rows, weights.ravel(), tables.ravel())
        return tables

    def rough_products(self, stock: Array, first: Array, second: Array) -> Array:
        """For a few pairs, the sum that `reaching` sets against cutoffs."""
        sums, group = np.zeros(len(first)), np.arange(self.levels.n_groups)
        for run in stock_runs(stock[second], np.arange(len(second))):
            for at in (run[part] for part in chunks(len(run), BLOCK)):
                theirs, row = stock[second[at[0]]], np.arange(len(at))[:, None]
                nibbles = self.levels.nibbles(self.scores[second[at]], theirs)
                entries = group // PASS, row, group % PASS, nibbles
                terms = self.tables(first[at], theirs)[entries].reshape(len(at), -1, PASS)
                sums[at] = terms.sum(axis=2).clip(-128, 127).sum(axis=1)
        return sums

    def reaching(
        self, cutoffs: Array, stock: Array, rows: Array, columns: Array
    ) -> tuple[Array, Array]:
        """The comparisons of a tile whose rough product reaches the sum of their two `cutoffs`.

        `columns` is a run of one stock that starts a block.
        """
        whole = np.floor(cutoffs[np.r_[rows, columns]]).clip(-(2**15), 2**13).astype(np.int32)
        ours, theirs = whole[: len(rows)], np.full(-(-len(columns) // BLOCK) * BLOCK, 2**20, "i4")
        theirs[: len(columns)] = whole[len(rows) :]
        tables = self.tables(rows, stock[columns[0]]).ravel()
        nibbles = self.nibbles[self.block[columns[0]] :].ravel()
        totals = aligned_zeros(len(ours) * BLOCK, np.int16)
        passed = np.empty((len(theirs) // BLOCK, len(ours), BLOCK), bool)
        screen_kernels.nibble_tile(nibbles, tables, ours, theirs, totals, passed.ravel())
        block, row, lane = np.unravel_index(np.flatnonzero(passed), passed.shape)
        return rows[row], columns[block * BLOCK + lane]
