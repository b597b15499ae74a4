"""Tag studies simulated animal by animal, apart from the likelihoods that they test.

Each returns a table as a user would have it, and the truth by (parameter, level).
"""

import numpy as np
import pandas as pd
from scipy.special import expit, logit

STAGE_AGES = {"calf": 0, "juvenile": 3, "subadult": 6, "adult": 10}
NINE_MODELS = (
    *("constant", "stage", "sex", "stage,sex", "year", "random-year"),
    *("stage,random-year", "sex,random-year", "stage,sex,random-year"),
)
AREAS = np.array(["A", "B", "C"])
MOVES = np.array([[0.7, 0.2, 0.1], [0.15, 0.75, 0.1], [0.05, 0.25, 0.7]])
MOVE_TRUTH = {
    ("movement", f"{a}>{b}"): MOVES[i, j] for i, a in enumerate(AREAS) for j, b in enumerate(AREAS)
}


def covered(fit, truth):
    """For each true value, whether its interval holds it. An empty upper end is open."""
    rows = fit.estimates.set_index(["parameter", "level"])
    return {
        key: bool(rows.loc[key, "lower"] <= value and not value > rows.loc[key, "upper"])
        for key, value in truth.items()
    }


def estimate(fit, parameter, level=""):
    return fit.estimates.set_index(["parameter", "level"]).loc[(parameter, level), "estimate"]


def _dolphin_rate(name, terms, mean, by_stage, by_sex, sd, years, random):
    """A rate of shape (stages, sexes, years), and its truth."""
    stages = list(STAGE_AGES) if "stage" in terms else [""]
    sexes = ["F", "M"] if "sex" in terms else [""]
    steps = np.add.outer(by_stage if "stage" in terms else [0], by_sex if "sex" in terms else [0])
    means = expit(logit(mean) + steps)
    truth = {
        (name, f"{stage}:{sex}".strip(":")): means[i, j]
        for i, stage in enumerate(stages)
        for j, sex in enumerate(sexes)
    }
    yearly = np.full(len(years), centre := means.mean())
    if "year" in terms:
        size = centre * (1 - centre) / sd**2 - 1
        yearly = random.beta(centre * size, (1 - centre) * size, len(years))
        truth = truth | {(f"{name}_sd", ""): sd} if "random" in terms else {}
        truth |= {(name, str(year)): value for year, value in zip(years, yearly, strict=True)}
    rate = expit(logit(means)[..., None] + logit(yearly) - logit(centre))
    return np.broadcast_to(rate, (4, 2, len(years))), truth


def dolphins(terms="constant", seed=1, animals=286, days=889, years=14):
    """Sightings, the survey days, the truth, and the number alive at any time in each year."""
    random, calendar = np.random.default_rng(seed), np.arange(2005, 2005 + years)
    every_day = np.arange("2005-01-01", f"{2005 + years}-01-01", dtype="datetime64[D]")
    dates = np.sort(random.choice(every_day, days, replace=False))
    year = dates.astype("datetime64[Y]").astype(int) - 35
    survival, truth = _dolphin_rate(
        "survival", terms, 0.92, [-0.8, -0.2, 0.2, 0.6], [0.2, -0.2], 0.03, calendar, random
    )
    detection, more = _dolphin_rate(
        "detection", terms, 0.04, [0.3, 0, -0.3, 0.1], [0.15, -0.15], 0.01, calendar, random
    )
    pool = 2 * animals
    founder = random.random(pool) < 0.45
    born = np.where(founder, -random.integers(0, 25, pool), random.integers(1, years, pool))
    sex = random.integers(2, size=pool)
    age = year - born[:, None]
    stage = np.searchsorted(list(STAGE_AGES.values())[1:], age, side="right")
    gaps = np.diff(dates, append=dates[-1]).astype(int) / 365
    lives = random.random(age.shape) < survival[stage, sex[:, None], year] ** gaps
    alive = (age >= 0) & np.roll(np.logical_and.accumulate(lives | (age < 0), axis=1), 1, axis=1)
    alive[:, 0] = founder
    seen = alive & (random.random(age.shape) < detection[stage, sex[:, None], year])
    population = np.searchsorted(np.cumsum(seen.any(axis=1)), animals) + 1
    who, when = np.nonzero(seen[:population])
    sightings = pd.DataFrame(
        {
            "id": who,
            "date": dates[when].astype(str),
            "sex": np.array(["F", "M"])[sex[who]],
            "stage": np.array(list(STAGE_AGES))[stage[who, when]],
            "birth_year": 2005 + born[who],
        }
    )
    abundance = {
        ("abundance", str(label)): alive[:population, year == at].any(axis=1).sum()
        for at, label in enumerate(calendar)
    }
    return sightings, dates.astype(str).tolist(), truth | more, abundance


def open_population(seed, size=600, years=6, survival=0.75, detection=0.4, loss=0.0):
    """Yearly 0/1 histories, with `lethal` for those lost on capture."""
    random = np.random.default_rng(seed)
    enters = random.choice(years, size, p=np.r_[0.45, np.full(years - 1, 0.55 / (years - 1))])
    alive, lost, columns = np.zeros(size, bool), np.zeros(size, bool), {}
    truth = {("survival", ""): survival, ("detection", ""): detection}
    for at in range(years):
        alive |= enters == at
        truth["abundance", str(2000 + at)] = alive.sum()
        columns[f"y{2000 + at}"] = seen = alive & (random.random(size) < detection)
        lost |= seen & (random.random(size) < loss)
        alive = alive & ~lost & (random.random(size) < survival)
    table = pd.DataFrame(columns).astype(int)
    return table.assign(lethal=lost)[table.any(axis=1)], truth | {("superpopulation", ""): size}


def increments(seed, animals=300, linf_sd=8.0, k_cv=0.0, error=1.0, by_age=False):
    random = np.random.default_rng(seed)
    linf = random.normal(100, linf_sd, animals)
    k = random.gamma(k_cv**-2, 0.25 * k_cv**2, animals) if k_cv else 0.25
    release = random.uniform(25, 75, animals)
    if by_age:
        release = linf * -np.expm1(-k * random.lognormal(np.log(3), 0.5, animals))
    years = random.uniform(0.1, 6, animals)
    recapture = linf - (linf - release) * np.exp(-k * years)
    table = pd.DataFrame(
        {
            "release_length": release + random.normal(0, error, animals),
            "recapture_length": recapture + random.normal(0, error, animals),
            "years_at_liberty": years,
        }
    )
    truth = {"Linf": 100, "K": 0.25, "Linf_sd": linf_sd, "K_cv": k_cv, "measurement_error": error}
    return table, {(name, ""): value for name, value in truth.items() if value}


def _fates(random, tags, fishing, natural, loss, reporting):
    """Years to each tag's return; infinite if it never comes."""
    caught = random.exponential(1 / fishing, tags)
    first = caught < random.exponential(1 / (natural + loss), tags)
    return np.where(first & (random.random(tags) < reporting), caught, np.inf)


def tag_returns(seed, releases=1, tags=1500, years=5):
    """A row for each returned tag, at a reporting rate of 0.7 and a tag loss of 0.1."""
    random, parts = np.random.default_rng(seed), []
    for at in range(releases):
        times = _fates(random, tags, 0.3, 0.2, 0.1, 0.7)
        part = pd.DataFrame({"years_at_liberty": times[times < years - at]})
        parts.append(part.assign(release_year=2000 + at, released=tags, duration=years - at))
    return pd.concat(parts), {("F", ""): 0.3, ("M", ""): 0.2}


def by_period(times):
    year = times["release_year"] + times["years_at_liberty"].astype(int)
    counts = times.assign(year=year).groupby(["release_year", "released", "year"]).size()
    return counts.rename("returns").reset_index()


def _step(random, area):
    return (random.random(len(area))[:, None] > MOVES.cumsum(axis=1)[area, :-1]).sum(axis=1)


def area_returns(seed, tags=1500, years=6, moves_first=True, overdispersion=0.05):
    """Three years of releases in three areas, at a reporting rate of 0.7 and tag loss of 0.1."""
    random, fishing, rows = np.random.default_rng(seed), np.array([0.3, 0.15, 0.2]), []
    for origin, start in np.ndindex(3, 3):
        area = np.full(tags, origin)
        for year in range(start, years):
            area = _step(random, area) if moves_first or year > start else area
            caught = random.exponential(1 / fishing[area])
            gone = random.exponential(1 / 0.3, len(area))
            landed = np.bincount(area[caught < np.minimum(gone, 1)], minlength=3)
            luck = random.gamma(1 / overdispersion, overdispersion, 3)  # schools are caught whole
            returns = random.binomial(landed * 10, np.minimum(0.07 * luck, 1))
            for name, count in zip(AREAS, returns, strict=True):
                rows.append((AREAS[origin], 2000 + start, tags, name, 2000 + year, count))
            area = area[np.minimum(caught, gone) > 1]
    columns = ["release_area", "release_year", "released", "area", "year", "returns"]
    truth = {("F", name): rate for name, rate in zip(AREAS, fishing, strict=True)}
    return pd.DataFrame(rows, columns=columns), MOVE_TRUTH | truth | {("M", ""): 0.2}


def resightings(seed, animals=600, years=6):
    """Histories with the area in place of each 1."""
    random, detection = np.random.default_rng(seed), np.array([0.6, 0.4, 0.5])
    first, area = random.integers(years - 1, size=animals), random.integers(3, size=animals)
    alive, columns = np.ones(animals, bool), {}
    for at in range(years):
        seen = (first == at) | (alive & (first < at) & (random.random(animals) < detection[area]))
        columns[str(2000 + at)] = np.where(seen, AREAS[area], "0")
        alive &= (first > at) | (random.random(animals) < 0.8)
        area = _step(random, area)
    truth = {("detection", name): rate for name, rate in zip(AREAS, detection, strict=True)}
    return pd.DataFrame(columns), MOVE_TRUTH | truth | {("survival", ""): 0.8}
