"""Classical mark-recapture: abundance, survival, growth, mortality and movement from tags.

    from kininfer import tags

    tags.cjs("histories.csv", survival="sex").estimates

The names listed here are public; the modules of this package are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kininfer.stages.tags import TagFit, cjs, growth, js, mortality, movement, petersen

__all__ = ["TagFit", "cjs", "growth", "js", "mortality", "movement", "petersen"]


def __getattr__(name: str) -> Any:
    # On first use: the readers that these functions call import this package's types.
    if name not in __all__:
        raise AttributeError(f"module 'kininfer.tags' has no attribute {name!r}")
    return getattr(import_module("kininfer.stages.tags"), name)


def __dir__() -> list[str]:
    return __all__
