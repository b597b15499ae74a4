"""The calls against known truth, real and simulated."""

import numpy as np
import pandas as pd
import pytest

import kininfer
from tests.data import shared
from tests.scoring import Tally, accepted, pair_set, tally


@pytest.fixture(scope="module")
def reference():
    study = kininfer.simulate(seed=11)
    return study, kininfer.find_kin(study.genotypes, study.samples, maturity=3)


def codes(calls):
    return {warning.code for warning in calls.warnings}


def test_reference_population():
    parents, second, errors, promised = Tally(), Tally(), [], []
    for seed in (1, 2, 3):
        study = kininfer.simulate(seed=seed)
        results = kininfer.run(study.genotypes, study.samples, maturity=3, sensitivity=False)
        parents += tally(results.calls, study.pairs, "PO")
        second += tally(results.calls, study.pairs, "2ND")
        promised.append(results.calls.groups["2ND"]["detection"])
        adults = study.truth.merge(results.estimates).query("parameter == 'adults'")
        errors.append((adults["estimate"] / adults["value"]).mean() - 1)
    assert parents.recall >= 0.99 and parents.false_share <= 0.02
    assert second.recall >= 0.8 and second.false_share <= 0.04
    assert np.mean(promised) == pytest.approx(second.recall, abs=0.04)
    assert abs(np.mean(errors)) <= 0.1


def test_pairs_table(reference):
    study, calls = reference
    pairs = calls.pairs
    assert list(pairs.columns) == [
        *["id1", "id2", "group", "accepted", "reason", "relationship", "posterior", "q_value"],
        *["p_unrelated", "n_loci", "n_exclusions", "k0", "k1", "k2", "kinship"],
        *["llr_PO", "llr_FS", "llr_HS", "llr_GP", "llr_AV", "llr_HAV", "llr_HC"],
    ]
    assert ((pairs["reason"] == "") == pairs["accepted"]).all()
    assert (pairs["q_value"][pairs["accepted"]] <= 0.02).all()
    born = study.samples.table.set_index("id")["birth_year"]
    assert (born[pairs["id1"]].to_numpy() <= born[pairs["id2"]].to_numpy()).all()
    kinship = pairs[pairs["accepted"]].groupby("group")["kinship"].mean()
    assert kinship["PO"] == pytest.approx(1 / 4, abs=0.005)
    assert kinship["2ND"] == pytest.approx(1 / 8, abs=0.01)


def test_ages_part_half_sibs_from_grandparents_only_where_they_can(reference):
    study, calls = reference
    second = calls.pairs[calls.pairs["accepted"] & (calls.pairs["group"] == "2ND")]
    grandparents = pair_set(study.pairs[study.pairs["relationship"] == "GP"])
    settled = pair_set(second[second["relationship"] == "HS"])
    assert len(settled) > 300 and not settled & grandparents
    unaged = kininfer.find_kin(study.genotypes).pairs
    assert set(unaged.query("accepted and group == '2ND'")["relationship"]) == {"HS/GP/AV"}


def test_error_rate_is_estimated(reference):
    _, calls = reference
    assert calls.details["error_rate_source"] == "estimated"
    assert calls.details["error_rate"] == pytest.approx(0.005, rel=0.2)


def test_frequent_errors_are_estimated_and_lose_no_parents():
    study = kininfer.simulate(seed=4, adults=600, years=2, error_rate=0.06)
    calls = kininfer.find_kin(study.genotypes, study.samples, maturity=3)
    assert calls.details["error_rate"] == pytest.approx(0.06, rel=0.15)
    assert tally(calls, study.pairs, "PO").recall == 1


def test_sensitivity_agrees_with_a_rerun(reference):
    study, calls = reference
    looser = kininfer.find_kin(study.genotypes, study.samples, maturity=3, fdr=0.1)
    row = calls.sensitivity.query("fdr == 0.1 and group == '2ND'").iloc[0]
    assert row["accepted"] == looser.groups["2ND"]["accepted"] > calls.groups["2ND"]["accepted"]


def test_other_rules(reference):
    study, _ = reference
    few = kininfer.find_kin(study.genotypes, max_false_pairs=1)
    assert 0.9 < few.groups["2ND"]["expected_false"] <= 1
    fixed = kininfer.find_kin(study.genotypes, min_llr=60).pairs.query("group == '2ND'")
    assert (fixed["accepted"] == (fixed["llr_HS"] >= 60)).all() and 0 < fixed["accepted"].mean() < 1
    with pytest.raises(kininfer.InputError, match="only one"):
        kininfer.find_kin(study.genotypes, min_llr=5, max_false_pairs=1)


def test_a_sure_pair_that_ages_rule_out_stays_listed(reference):
    study, _ = reference
    parent, offspring = study.pairs.query("group == 'PO'").iloc[0][["id1", "id2"]]
    sheet = study.samples.table.set_index("id")[["year", "birth_year"]]
    sheet.loc[parent] = sheet.loc[offspring] - [0, 1]
    calls = kininfer.find_kin(study.genotypes, sheet.reset_index(), maturity=3)
    row = calls.pairs.set_index(["id1", "id2"]).loc[parent, offspring]
    assert (row["group"], row["accepted"], row["reason"]) == ("PO", False, "age")
    assert any(parent in each.message for each in calls.warnings if each.code == "age_conflict")
    doubted = sheet.assign(age_sd=1.5).reset_index()
    assert {parent, offspring} in accepted(
        kininfer.find_kin(study.genotypes, doubted, maturity=3), "PO"
    )


def test_unrelated_animals_give_no_pair_and_say_so(command):
    assert command("simulate", "--unrelated", 1000, "-o", "study").status == 0
    outcome = command("kin", "study/genotypes.vcf", "-o", "out")
    assert outcome.status == 0 and "No kin were found" in outcome.out
    assert not pd.read_csv("out/pairs.tsv", sep="\t")["accepted"].any()


def test_hapmap_trios():
    folder = shared("hapmap_trios")
    calls = kininfer.find_kin(folder / "genotypes.vcf.gz", folder / "samples.csv")

    def people(pairs):
        return {frozenset(name.removesuffix(".dup") for name in pair) for pair in pairs}

    truth = pd.read_csv(folder / "truth.csv")
    parents = people(pair_set(truth[truth["relationship"] == "PO"]))
    cryptic = people(pair_set(pd.read_csv(folder / "cryptic_relatives.csv")))
    assert len(parents) == 119 and parents <= people(accepted(calls, "PO"))
    assert accepted(calls, "DUP") == pair_set(truth[truth["relationship"] == "DUP"])
    assert (
        people(set().union(*(accepted(calls, g) for g in ("PO", "FS", "2ND")))) <= parents | cryptic
    )
    merged = calls.samples[calls.samples["id"] != calls.samples["individual"]]["id"]
    others = calls.pairs[calls.pairs["group"] != "DUP"]
    assert len(merged) == 10 and not others[["id1", "id2"]].isin(list(merged)).any(axis=None)


def test_tiger_shrimp():
    folder = shared("tiger_shrimp")
    truth = pd.read_csv(folder / "truth.csv", dtype=str)
    calls = kininfer.find_kin(folder / "genotypes.csv", folder / "samples.csv", maturity=1)
    parents, sibs = tally(calls, truth, "PO"), tally(calls, truth, "FS")
    assert parents.found >= 115 and sibs.found >= 80
    assert calls.pairs["accepted"].sum() - parents.found - sibs.found <= 2

    unaged = kininfer.find_kin(folder / "genotypes.csv")
    assert (unaged.pairs["relationship"] == "PO/FS").sum() > 100
    assert "ambiguous_pairs" in codes(unaged) and tally(unaged, truth, "PO").false <= 2


def test_brook_trout_panel_is_called_too_weak():
    folder = shared("brook_trout")
    calls = kininfer.find_kin(folder / "genotypes.csv", folder / "samples.csv")
    assert calls.pairs["accepted"].sum() <= 5
    weak = [each.message for each in calls.warnings if each.code == "weak_panel"]
    assert "parent-offspring" in weak[0] and "more loci" in weak[0]


@pytest.mark.parametrize("panel", [{"microsatellites": 25}, {"snps": 150}])
@pytest.mark.long
def test_weak_panels_keep_their_promise(panel):
    """The promise is of an expected share, and one study has only about three false pairs."""
    parents, second = Tally(), Tally()
    for seed in range(2, 6):
        study = kininfer.simulate(seed=seed, **panel)
        calls = kininfer.find_kin(study.genotypes, study.samples, maturity=3)
        parents += tally(calls, study.pairs, "PO")
        second += tally(calls, study.pairs, "2ND")
        assert "weak_panel" in codes(calls)
    assert parents.recall >= 0.95 and parents.false_share <= 0.04
    assert second.false_share <= 0.04


def test_migrants_do_not_seem_kin_to_their_old_stock():
    study = kininfer.simulate(seed=1, adults=1500, years=3, populations=2, fst=0.1)
    sheet = study.samples.table.copy()
    moved = sheet.index[sheet["population"] == sheet["population"].iloc[0]][:1]
    sheet.loc[moved, "population"] = sheet["population"].drop_duplicates().iloc[1]
    pairs = kininfer.find_kin(study.genotypes, sheet, no_qc=True).pairs
    theirs = pairs[pairs[["id1", "id2"]].isin(list(sheet["id"][moved])).any(axis=1)]
    assert len(pair_set(theirs) - pair_set(study.pairs)) <= 1


@pytest.mark.long
def test_a_map_parts_half_sibs_from_grandparents():
    study = kininfer.simulate(seed=2, adults=1000, years=3, snps=8000)
    pairs = kininfer.find_kin(study.genotypes, cm_per_mb=1).pairs.query("group == '2ND'")
    as_half_sibs = pair_set(pairs[pairs["llr_HS"] > pairs["llr_GP"]])
    truth = {
        name: pair_set(rows) & pair_set(pairs) for name, rows in study.pairs.groupby("relationship")
    }
    right = len(truth["HS"] & as_half_sibs) + len(truth["GP"] - as_half_sibs)
    assert right / (len(truth["HS"]) + len(truth["GP"])) >= 0.88
    assert pairs["llr_AV"].ne(pairs["llr_HS"]).all()


def test_the_seed_barely_moves_what_abundance_rests_on(reference):
    """It moves the threshold a little, through the simulated pairs, and detection with it."""
    study, calls = reference
    other = kininfer.find_kin(study.genotypes, study.samples, maturity=3, seed=2)
    assert other.details["sharing_variance"] == pytest.approx(calls.details["sharing_variance"])
    ours, theirs = (
        (row["accepted"] - row["expected_false"]) / row["detection"]
        for row in (calls.groups["2ND"], other.groups["2ND"])
    )
    assert ours == pytest.approx(theirs, rel=0.01)


def test_few_chromosomes_are_noticed():
    """On 8 chromosomes of 1 Morgan, k1 has variance 0.012 for HS and 0.018 for GP."""
    study = kininfer.simulate(seed=1, chromosomes=8)
    calls = kininfer.find_kin(study.genotypes, study.samples, maturity=3)
    assert 0.009 < calls.details["sharing_variance"] < 0.018
    assert tally(calls, study.pairs, "2ND").false_share <= 0.04
