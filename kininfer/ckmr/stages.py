"""Abundance without ages: 2 x adults sampled x juveniles sampled / parent-offspring pairs."""

import math

import numpy as np
import pandas as pd

from kininfer.ckmr import families
from kininfer.ckmr.cells import callable_cells
from kininfer.ckmr.evidence import Evidence
from kininfer.ckmr.result import (
    CkmrFit,
    NothingToFit,
    few_pairs,
    headline,
)
from kininfer.errors import Notice, plural
from kininfer.fitting.parameters import estimates_table


def across_stages(counts: pd.DataFrame) -> pd.DataFrame:
    """The parent-offspring cells of an adult and a juvenile."""
    stages = counts["stage1"] + counts["stage2"]
    return counts[(counts["group"] == "PO") & stages.isin(["adultjuvenile", "juvenileadult"])]


def fit_stages(evidence: Evidence, counts: pd.DataFrame) -> CkmrFit:
    """The closed form, allowing for detection and false pairs."""
    cells = across_stages(counts)
    adult_first = cells["stage1"] == "adult"
    adult_year, juvenile_year = (
        cells["year1"].where(first, cells["year2"]) for first in (adult_first, ~adult_first)
    )
    killed = cells["lethal1"].where(adult_first, cells["lethal2"]).fillna(True).astype(bool)
    # An adult killed before a juvenile was sampled may have died before it was born.
    cells = cells[~(killed & (adult_year < juvenile_year))]
    chosen = callable_cells(cells, pd.Series(1.0, cells.index))
    if (cells := chosen.cells).empty:
        raise NothingToFit(
            chosen.warnings[0].message
            if chosen.warnings
            else "Every adult was killed before the year of the juveniles. Add ages and --maturity."
        )
    effort, pairs = cells["comparisons"] * cells["detection"], int(cells["pairs"].sum())
    factor = families.dispersion(evidence, effort)
    size = families.size_from_pairs(2 * effort.sum(), pairs, cells["false_pairs"].sum(), factor)
    years = np.unique(pd.concat([adult_year[cells.index], juvenile_year[cells.index]]).dropna())
    level = f"{years[0]:.0f}" if len(years) == 1 else ""
    estimates = estimates_table([("adults", level, *size)])
    variance = size[0] ** 2 * factor * pairs / (pairs - cells["false_pairs"].sum() or math.nan) ** 2
    warnings = [*chosen.warnings, *few_pairs(pairs, size[0] > 0), *families.large_families(factor)]
    if unused := int(counts["pairs"][counts["group"] == "PO"].sum()) - pairs:
        message = (
            f"The estimate leaves out {plural(unused, 'parent-offspring pair')}: not of an adult "
            "and a juvenile, or with the adult killed in an earlier year."
        )
        warnings.append(Notice("pairs_left_out", message))
    message = (
        "Without ages and --maturity, the closed form assumes that every sampled adult was already "
        "adult when each juvenile was born. If some were not, abundance comes out too high."
    )
    details = {
        "model": "closed_form",
        "method": "ml",
        "adults": headline(estimates, level),
        "pairs": {"PO": pairs},
        "comparisons": {"PO": float(cells["comparisons"].sum())},
        "dispersion": factor,
    }
    covariance = [("adults", level, "adults", level, variance)]
    warnings.append(Notice("closed_form", message))
    return CkmrFit.unchecked(estimates, covariance, evidence.counts, details, warnings)
