"""Find close kin in genotypes and turn them into population estimates.

The names listed here, with the modules `plots` and `tags`, are public; all else is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from kininfer._version import __version__ as __version__
from kininfer.errors import InputError as InputError

if TYPE_CHECKING:
    from kininfer.ckmr.closed_forms import estimate_hs as estimate_hs
    from kininfer.ckmr.closed_forms import estimate_nb as estimate_nb
    from kininfer.ckmr.closed_forms import estimate_po as estimate_po
    from kininfer.ckmr.counts import count_pairs as count_pairs
    from kininfer.ckmr.design import design as design
    from kininfer.ckmr.fit import fit_ckmr as fit_ckmr
    from kininfer.ckmr.result import CkmrFit as CkmrFit
    from kininfer.genotypes import Genotypes as Genotypes
    from kininfer.io.read import read_genotypes as read_genotypes
    from kininfer.io.sheet import read_samples as read_samples
    from kininfer.kin.calls import KinCalls as KinCalls
    from kininfer.pipeline import Results as Results
    from kininfer.pipeline import run as run
    from kininfer.report.write import write_report as write_report
    from kininfer.samples import Samples as Samples
    from kininfer.simulation.study import Study as Study
    from kininfer.simulation.study import simulate as simulate
    from kininfer.stages.kin import find_kin as find_kin
    from kininfer.stages.parentage import assign_parents as assign_parents
    from kininfer.stages.power import panel_power as panel_power
    from kininfer.stages.qc import check_genotypes as check_genotypes
    from kininfer.stages.score import score_pairs as score_pairs
    from kininfer.stages.structure import find_structure as find_structure

# Imported on first use, so that the command line starts without NumPy.
_HOMES = {
    "Genotypes": "genotypes",
    "Samples": "samples",
    "read_genotypes": "io.read",
    "read_samples": "io.sheet",
    "check_genotypes": "stages.qc",
    "find_kin": "stages.kin",
    "score_pairs": "stages.score",
    "panel_power": "stages.power",
    "assign_parents": "stages.parentage",
    "find_structure": "stages.structure",
    "count_pairs": "ckmr.counts",
    "fit_ckmr": "ckmr.fit",
    "design": "ckmr.design",
    "estimate_po": "ckmr.closed_forms",
    "estimate_hs": "ckmr.closed_forms",
    "estimate_nb": "ckmr.closed_forms",
    "write_report": "report.write",
    "simulate": "simulation.study",
    "run": "pipeline",
    "KinCalls": "kin.calls",
    "CkmrFit": "ckmr.result",
    "Results": "pipeline",
    "Study": "simulation.study",
}
__all__ = ["InputError", "__version__"]
__all__ += sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in ("plots", "tags"):
        return import_module(f"kininfer.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'kininfer' has no attribute {name!r}")
    return getattr(import_module(f"kininfer.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
