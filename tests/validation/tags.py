"""Tag models against simulated truth. Name some of `PARTS` to run only those."""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import kininfer
from kininfer import tags
from kininfer.cli import invoke
from tests.tags import studies
from tests.validation import print_table

FISHERY = {"reporting_rate": 0.7, "tag_loss": 0.1}


def _counted(seed):
    times, truth = studies.tag_returns(seed, releases=3)
    return studies.by_period(times), truth


# For each case: the studies to simulate, the simulator and the model.
CASES = {
    "Growth, Linf varying": (40, studies.increments, partial(tags.growth, variation="Linf")),
    "Growth, K varying": (
        60,
        partial(studies.increments, linf_sd=0, k_cv=0.25),
        partial(tags.growth, variation="K"),
    ),
    "Growth, tagged by age": (
        20,
        partial(studies.increments, animals=150, by_age=True),
        partial(tags.growth, by_age=True),
    ),
    "Mortality, exact times": (200, studies.tag_returns, partial(tags.mortality, **FISHERY)),
    "Mortality, by year": (100, _counted, partial(tags.mortality, fishing="constant", **FISHERY)),
    "Movement, returns": (20, studies.area_returns, partial(tags.movement, **FISHERY)),
    "Movement, resightings": (20, studies.resightings, tags.movement),
    "Jolly-Seber": (20, studies.open_population, tags.js),
}


def _score(fits_and_truths):
    """The share of intervals that hold the truth, and the worst mean error of any parameter."""
    held, ratios = [], []
    for fit, truth in fits_and_truths:
        held += studies.covered(fit, truth).values()
        ratios.append([studies.estimate(fit, *key) / value for key, value in truth.items()])
    bias = np.mean(ratios, axis=0) - 1
    worst = int(np.abs(bias).argmax())
    name = " ".join(list(truth)[worst]).strip()
    return f"{np.mean(held):.1%} of {len(held)} intervals; largest bias {bias[worst]:+.1%} ({name})"


def coverage():
    for name, (count, simulate, fit) in CASES.items():
        simulated = map(simulate, range(count))
        yield f"{name}, {count} studies", _score((fit(table), truth) for table, truth in simulated)


def dolphins(models=studies.NINE_MODELS):
    for terms in models:
        sightings, days, truth, _ = studies.dolphins(terms)
        options = {"survival": terms, "detection": terms, "stage_ages": studies.STAGE_AGES}
        start = time.process_time()
        fit = tags.cjs(sightings, **options, occasions=days, method="bayes")
        yield f"`{terms}`", _posterior(fit, truth, time.process_time() - start)


def dolphin_abundance():
    sightings, _, _, abundance = studies.dolphins()
    for method in ("ml", "bayes"):
        start, fit = time.process_time(), tags.js(sightings, method=method)
        errors = [studies.estimate(fit, *key) / alive - 1 for key, alive in abundance.items()]
        held = sum(studies.covered(fit, abundance).values())
        r_hat = f"; R-hat {fit.details['r_hat']:.3f}" if method == "bayes" else ""
        yield (
            f"Jolly-Seber, {method}",
            f"{held} of {len(abundance)} years held, errors {min(errors):+.1%} to "
            f"{max(errors):+.1%}{r_hat}; {time.process_time() - start:.0f} s",
        )


def _posterior(fit, truth, seconds):
    held, details = studies.covered(fit, truth), fit.details
    return (
        f"{sum(held.values())} of {len(held)} held; R-hat {details['r_hat']:.3f}; "
        f"{details['effective_draws']:.0f} effective draws; {details['divergences']} divergences; "
        f"p {details['p_value']:.2f}; {seconds:.0f} s"
    )


def kin():
    """The example of docs/tags.md."""
    with tempfile.TemporaryDirectory() as folder:
        study, results = Path(folder, "study"), Path(folder, "results")
        living = ["--adults", "1500", "--adult-samples", "200", "--live-share", "1"]
        invoke(["simulate", *living, "-o", str(study), "-q"])
        inputs = [str(study / "genotypes.vcf"), "--samples", str(study / "samples.csv")]
        invoke(["kin", *inputs, "--maturity", "3", "-o", str(results), "-q"])
        truth = (study / "truth.tsv").read_text().split("adults\t2022\t")[1].split()[0]
        fits = {
            "abundance": tags.js(results, stage="adult"),
            "adults": kininfer.fit_ckmr(results, maturity=3, recaptures=False, sensitivity=False),
        }
    for (name, fit), source in zip(fits.items(), ("Recaptures", "Kin pairs"), strict=True):
        rows = fit.estimates.set_index(["parameter", "level"])
        adults = "{:,.0f} ({:,.0f} to {:,.0f})".format(*rows.loc[name, "2022"])
        survival = "{:.3f} ({:.3f} to {:.3f})".format(*rows.loc["survival", ""])
        yield source, f"adults in 2022 {adults}, truly {truth}; survival {survival}, truly 0.8"


PARTS = {"coverage": coverage, "dolphins": dolphins, "abundance": dolphin_abundance, "kin": kin}


def rows(parts=PARTS):
    for part in parts:
        yield from PARTS[part]()


if __name__ == "__main__":
    print_table(rows(sys.argv[1:] or PARTS))
