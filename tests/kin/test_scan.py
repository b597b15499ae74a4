import functools
import platform
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import kininfer
from kininfer.io.checkpoint import Checkpoint
from kininfer.kin.likelihood import sharing
from kininfer.kin.scan.exact_tile import exact_tile
from kininfer.kin.scan.packed_dosages import Dosages
from kininfer.kin.scan.screened_alleles import Columns, Levels
from kininfer.kin.scan.shuffle import AT_ONCE, BLOCK, LARGEST, PASS, PLACES, widest_shuffle
from kininfer.kin.scan.tiles import GATES, run_on_threads, scan
from tests.kin.naive import naive_log_ratios, random_panel
from tests.kin.scanning import AWKWARD, awkward_scanners, scanners

SMALL = {"adults": 600, "years": 2, "juvenile_samples": 100, "adult_samples": 50, "snps": 2000}


@pytest.fixture(scope="module")
def study():
    return kininfer.simulate(seed=3, **SMALL)


@pytest.fixture(scope="module")
def scanner(study):
    return scanners(study)[0]


def naive_sums(dosages, stock, first, second):
    """One pair's sum: each group's products are rounded, and each pass saturates as bytes do."""
    levels = dosages.levels
    theirs = levels.of_scores(dosages.scores[[second]], stock[second])[0]
    columns = np.arange(len(theirs))
    products = (
        dosages.scores[first, columns].astype(int) * levels.values[stock[second], theirs, columns]
    )
    nibbles = levels.nibbles(dosages.scores[[second]], stock[second])[0]
    noise = levels.weights[stock[second], np.arange(len(nibbles)), -1, nibbles]
    sums = np.bincount(columns % levels.n_groups, products, levels.n_groups)
    terms = ((sums + noise) // 2**PLACES).clip(-LARGEST, LARGEST)
    total = 0
    for part in terms.reshape(-1, PASS // AT_ONCE, AT_ONCE).sum(axis=2).tolist():
        total += functools.reduce(lambda sum, term: min(max(sum + term, -128), 127), part, 0)
    return total


@pytest.mark.parametrize("together", [2, 4])
@pytest.mark.parametrize("soft", [False, True])
def test_packed_dosages_and_their_products(soft, together):
    panel = random_panel([2] * 700, samples=75, stocks=2, soft=soft)
    members, stock = np.arange(75), panel.model.stock
    columns = Columns.choose(panel, members, 650)
    dosages = Dosages.pack(panel, members, columns, Levels.of(columns, together, 650))
    codes, frequency = panel.codes[:, columns.locus], columns.frequency[stock]
    expected = np.where(codes > 0, codes - 1.0, 2 * frequency)
    if soft:
        prior = np.stack([(1 - frequency) ** 2, 2 * frequency * (1 - frequency), frequency**2], -1)
        joint = prior * 10 ** (-panel.phred[:, columns.locus].astype(float) / 10)
        expected = joint @ [0, 1, 2] / joint.sum(axis=2)
    np.testing.assert_allclose(dosages.scores, columns.scale * (expected - 2 * frequency), atol=1.5)

    first, second = np.triu_indices(75, 1)
    total, share = dosages.products(first, second)
    scores, called = dosages.scores.astype(int), (codes > 0) * dosages.reliability[:, None]
    np.testing.assert_array_equal(total, (scores @ scores.T)[first, second])
    np.testing.assert_allclose(share, (called @ called.T)[first, second] / 650)

    within = first[stock[first] == stock[second]], second[stock[first] == stock[second]]
    rough = dosages.rough_products(stock, *within)
    gaps = rough - [naive_sums(dosages, stock, *pair) for pair in zip(*within, strict=True)]
    assert np.median(abs(gaps)) == 0  # they differ only where a pass overflows midway
    cutoffs = np.random.default_rng(0).normal(0, rough.std() / 2, 75).round()
    for rows, others in ((members[::2], members[1::2]), (members[2:40:2], members[::2])):
        passed = np.zeros((75, 75), bool)
        passed[dosages.reaching(cutoffs, stock, rows, others)] = True
        sums = [[naive_sums(dosages, stock, row, other) for other in others] for row in rows]
        wanted = sums >= cutoffs[rows, None] + cutoffs[others]
        np.testing.assert_array_equal(passed[np.ix_(rows, others)], wanted)
        assert passed.sum() == wanted.sum() > 0


@pytest.mark.parametrize("together", [2, 4])
def test_levels_keep_as_much_of_the_variance_as_they_state(scanner, together):
    panel, members = scanner.panel, scanner.runs[0]
    columns = Columns.choose(panel, members, 2000)
    dosages = Dosages.pack(panel, members, columns, Levels.of(columns, together, 2000))
    pairs = np.random.default_rng(1).choice(members, (2, 4000))
    pairs = pairs[:, dosages.products(*pairs)[0] < 3 * dosages.products(*pairs)[0].std()]
    exact, rough = dosages.products(*pairs)[0], dosages.rough_products(panel.model.stock, *pairs)
    stated = np.average(dosages.levels.retained)
    assert np.corrcoef(exact, rough)[0, 1] ** 2 == pytest.approx(stated, abs=0.05)


def test_exact_tile():
    panel = random_panel([2, 3, 12, 5], samples=12, null=0.2, dropout=0.05)
    gates = sharing.with_errors(GATES, 0.01)
    best = np.array(
        [[naive_log_ratios(panel, i, j, gates).max() for j in range(12)] for i in range(5)]
    )
    cut = np.median(best) + 1e-6
    flags = exact_tile(panel.pair_model(0, 0), panel.codes[:5], panel.codes.T.copy(), gates, cut)
    np.testing.assert_array_equal(flags, best > cut)


@pytest.mark.parametrize("name", AWKWARD)
def test_the_screen_loses_nothing(name):
    screened, exhaustive = awkward_scanners(name, seed=2, **SMALL)
    assert screened.screen is not None and exhaustive.screen is None
    kept = scan(screened)
    assert len(kept) > 100
    np.testing.assert_array_equal(kept, scan(exhaustive))


def test_batches_with_partly_different_loci_lose_nothing(study):
    codes = study.genotypes.codes.copy()
    codes[:700, ::2] = codes[1300:, 1::2] = 0
    batches = replace(study, genotypes=replace(study.genotypes, codes=codes))
    screened, exhaustive = scanners(batches, no_qc=True)
    assert screened.screen is not None
    np.testing.assert_array_equal(scan(screened), scan(exhaustive))


def test_results_do_not_depend_on_threads_tiles_or_the_screen(study, scanner):
    np.testing.assert_array_equal(scan(scanner), scan(scanner, tile_shape=(BLOCK, BLOCK)))
    alone, together, exhaustive = (
        kininfer.find_kin(study.genotypes, study.samples, **options)
        for options in ({"threads": 1}, {"threads": 3}, {"exhaustive": True})
    )
    for other in (together, exhaustive):
        pd.testing.assert_frame_equal(alone.pairs, other.pairs, check_exact=True)
    assert alone.checks and alone.checks == together.checks


def test_a_scan_resumes_from_its_finished_tiles(scanner, tmp_path):
    shape, scanned = (BLOCK, BLOCK), []

    def killed(scanner, tiles):
        for number, kept in run_on_threads(scanner, tiles):
            if number == 2:
                raise KeyboardInterrupt
            yield number, kept

    def counted(scanner, tiles):
        scanned[:] = tiles
        return run_on_threads(scanner, tiles)

    with pytest.raises(KeyboardInterrupt):
        scan(scanner, runner=killed, journal=Checkpoint(tmp_path, 0), tile_shape=shape)
    (damaged,) = tmp_path.glob("*-0.npz")
    damaged.write_bytes(damaged.read_bytes()[:100])
    kept = scan(scanner, runner=counted, journal=Checkpoint(tmp_path), tile_shape=shape)
    np.testing.assert_array_equal(kept, scan(scanner))
    assert scanned == [0, *range(2, len(scanner.tiles(shape)))]

    codes = scanner.panel.codes.copy()
    codes[0, 0] ^= 1
    other = replace(scanner, panel=replace(scanner.panel, codes=codes))
    scan(other, runner=counted, journal=Checkpoint(tmp_path), tile_shape=shape)
    assert len(scanned) == len(scanner.tiles(shape))


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 CPUs")
@pytest.mark.parametrize(
    ("cpu", "features", "instruction"),
    [
        ("x86-64", "", ""),
        ("sandybridge", "", "llvm.x86.ssse3.pshuf.b.128"),
        ("haswell", "", "llvm.x86.avx2.pshuf.b"),
        ("znver4", "-avx512f", "llvm.x86.avx2.pshuf.b"),
        ("x86-64-v4", "", "llvm.x86.avx512.pshuf.b.512"),
        ("icelake-server", "", "llvm.x86.avx512.pshuf.b.512"),
        ("znver4", "", "llvm.x86.avx512.pshuf.b.512"),
    ],
)
def test_the_shuffle_suits_a_cpu_that_is_only_named(cpu, features, instruction):
    assert widest_shuffle("x86_64-unknown-linux-gnu", cpu, features)[0] == instruction


def test_a_screen_that_passes_too_much_gets_finer_nibbles():
    screen = awkward_scanners("microhaplotypes", seed=2, **SMALL)[0].screen
    assert screen.dosages.levels.together == 2
    assert screen.pass_rates[0] < 0.2
