import shutil

import pytest

import kininfer
from tests.data import TEST_VCFS


@pytest.fixture(scope="session")
def fish_run(tmp_path_factory):
    """The folder of a whole run, not to be changed, and its results."""
    folder = tmp_path_factory.mktemp("fish")
    inputs = TEST_VCFS / "fish.vcf.gz", TEST_VCFS / "fish_samples.csv"
    return folder, kininfer.run(*inputs, maturity=3, output=folder)


@pytest.fixture
def fish(fish_run, tmp_path):
    """A copy of that folder."""
    return shutil.copytree(fish_run[0], tmp_path / "fish")
