"""The kin classes, as a table."""

from typing import NamedTuple


class Relationship(NamedTuple):
    """A class of kin: the chances of sharing 0, 1 or 2 alleles by descent at a locus."""

    name: str
    description: str
    k0: float
    k1: float
    k2: float
    group: str


RELATIONSHIPS = {
    row.name: row
    for row in (
        Relationship("DUP", "same individual", 0, 0, 1, "DUP"),
        Relationship("PO", "parent and offspring", 0, 1, 0, "PO"),
        Relationship("FS", "full siblings", 1 / 4, 1 / 2, 1 / 4, "FS"),
        Relationship("HS", "half siblings", 1 / 2, 1 / 2, 0, "2ND"),
        Relationship("GP", "grandparent and grandchild", 1 / 2, 1 / 2, 0, "2ND"),
        Relationship("AV", "avuncular", 1 / 2, 1 / 2, 0, "2ND"),
        Relationship("HAV", "half-avuncular, or first cousins", 3 / 4, 1 / 4, 0, "3RD"),
        Relationship("HC", "half-cousins", 7 / 8, 1 / 8, 0, "4TH"),
    )
}

# What markers can tell apart without a map, closest first, each with its name in prose.
GROUP_NAMES = {
    "DUP": "duplicate",
    "PO": "parent-offspring",
    "FS": "full-sibling",
    "2ND": "second-degree",
    "3RD": "third-degree",
    "4TH": "fourth-degree",
}
GROUPS = tuple(GROUP_NAMES)

# The classes that have an `llr_*` column in the results.
SCORED = tuple(name for name in RELATIONSHIPS if name != "DUP")
