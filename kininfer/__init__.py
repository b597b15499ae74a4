"""Find close kin in genotypes and turn them into population estimates.

The names listed here are the public interface; everything else is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from kininfer._version import __version__ as __version__
from kininfer.errors import InputError as InputError

if TYPE_CHECKING:
    from kininfer.genotypes import Genotypes as Genotypes
    from kininfer.samples import Samples as Samples

# Imported on first use, so that the command line starts without NumPy.
_HOMES = {
    "Genotypes": "genotypes",
    "Samples": "samples",
    "KinCalls": "kin.calls",
    "find_kin": "stages.kin",
    "read_genotypes": "io.read",
    "read_samples": "io.sheet",
    "simulate": "simulation.study",
    "check_genotypes": "stages.qc",
    "count_pairs": "ckmr.counts",
    "fit_ckmr": "ckmr.fit",
    "run": "pipeline",
    "write_report": "report.write",
    "score_pairs": "stages.score",
    "estimate_po": "ckmr.closed_forms",
    "estimate_hs": "ckmr.closed_forms",
    "estimate_nb": "ckmr.closed_forms",
}
__all__ = ["InputError", "__version__"]
__all__ += sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'kininfer' has no attribute {name!r}")
    return getattr(import_module(f"kininfer.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
