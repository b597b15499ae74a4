"""Score calls against a simulated truth."""

from dataclasses import dataclass


@dataclass
class Tally:
    true: int = 0
    found: int = 0
    accepted: int = 0

    def __add__(self, other):
        return Tally(
            self.true + other.true, self.found + other.found, self.accepted + other.accepted
        )

    @property
    def false(self):
        return self.accepted - self.found

    @property
    def recall(self):
        return self.found / self.true

    @property
    def false_share(self):
        return self.false / max(self.accepted, 1)

    def __str__(self):
        return (
            f"{self.found:,} of {self.true:,} found ({self.found / max(self.true, 1):.1%}), "
            f"{self.false:,} false ({self.false_share:.1%})"
        )


def pair_set(table):
    return {frozenset(pair) for pair in zip(table["id1"], table["id2"], strict=True)}


def accepted(calls, group):
    return pair_set(calls.pairs[calls.pairs["accepted"] & (calls.pairs["group"] == group)])


def tally(calls, truth, group):
    """`truth` has `id1`, `id2` and `group`, or else `relationship`."""
    true = pair_set(truth[truth["group" if "group" in truth else "relationship"] == group])
    found = accepted(calls, group)
    return Tally(len(true), len(true & found), len(found))
