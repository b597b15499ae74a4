"""Where the tests find their data."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
TEST_VCFS = ROOT / "test_vcfs"
SHARED = ROOT.parent / "shared" / "data"


def shared(name):
    """A file or folder of the reference data; skips when absent, but fails under CI."""
    path = SHARED / name
    if not path.exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no reference data at {path}")
    return path
