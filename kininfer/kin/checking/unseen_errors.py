"""Random errors show only in parents, offspring and duplicates. The rest must be like them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from kininfer.kin.checking.called import Called
from kininfer.kin.checking.consequences import Finding
from kininfer.kin.likelihood.sharing import PO
from kininfer.markers.marker_model import ERROR

_FEWEST_SAMPLES = 20


def check_unseen_errors(called: Called) -> Iterator[Finding]:
    """Where samples differ in their random errors, whether their batches foretell that."""
    evidence, rows = called.verdicts.evidence, called.verdicts.decisions[PO].accepted
    rates, sheet = evidence.panel.model.faults[:, ERROR], called.sheet
    seen = np.unique([evidence.first[rows], evidence.second[rows]])
    if len(seen) < _FEWEST_SAMPLES or not rates[seen].any():
        return
    by_batch = pd.Series(rates[seen]).groupby(sheet["batch"].to_numpy()[called.row_of[seen]])
    spread = float((rates[seen] - by_batch.transform("mean")).std())
    repeated = called.sample_table["individual"].value_counts()[sheet["id"]].to_numpy() > 1
    unseen = float(np.mean(~repeated & ~np.isin(called.samples, seen)))
    yield Finding(
        "unseen_errors",
        spread,
        0.0,
        f"Within a batch, the error rates of parents and offspring vary by {spread:.1%} (SD); "
        f"for {unseen:.0%} of the samples no pair shows the rate.",
        p_value=0.0,  # the rates differ only once the pairs have shown that they do
        bias={"2ND": called.second_degree_bias(-spread * unseen)},
        remedy="Find what the samples with a high error_rate in samples.tsv have in common, and "
        "give that as their `batch` in the sheet.",
    )
