"""The sections of the report, a module each, in the order of the page.

To add one, define a `SECTION` (see `kininfer.report.blocks`), list it here, and name its plots in
`kininfer.plots`. The answer and the methods paragraph follow the same order.
"""

from kininfer.report.sections import (
    abundance,
    calls,
    estimates,
    families,
    model_fit,
    pairs,
    quality,
    structure,
    tags,
)

SECTIONS = (
    quality.SECTION,
    structure.SECTION,
    calls.SECTION,
    families.SECTION,
    model_fit.SECTION,
    abundance.SECTION,
    tags.SECTION,
    estimates.SECTION,
    pairs.SECTION,
)
