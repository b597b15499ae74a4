"""Every option of the simulator, once: its default, its range and its help."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any, Self

from kininfer.errors import InputError

HIDEABLE = ("year", "age", "stage", "sex", "population", "lethal")


@dataclass(frozen=True)
class Rule:
    """What an option takes: one value of `kind`, or `many`, from `low` to `high` or `choices`."""

    kind: type
    help: str
    low: float = 0
    high: float = math.inf
    many: bool = False
    choices: tuple[str, ...] = ()

    def clean(self, name: str, value: Any) -> Any:
        """`value` in plain types; a tuple where the option takes many."""
        if not self.many:
            return self._clean_one(name, value)
        values = [value] if isinstance(value, str | Real) else value
        return tuple(self._clean_one(name, item) for item in values)

    def _clean_one(self, name: str, value: Any) -> Any:
        if self.kind is str:
            valid = value in self.choices if self.choices else str(value).isalpha()
            wanted = f"one of {', '.join(self.choices)}" if self.choices else "letters, such as O"
        else:
            valid = isinstance(value, Integral if self.kind is int else Real)
            valid = valid and math.isfinite(value) and self.low <= value <= self.high
            limits = f"from {self.low:g} " + (f"to {self.high:g}" if self.high < math.inf else "up")
            wanted = f"a {'whole ' if self.kind is int else ''}number {limits}"
        if not valid:
            raise InputError(f"{flag(name)} is {value!r}. Give {wanted}.")
        return self.kind(value)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _option(default: Any, kind: type, help: str, **limits: Any) -> Any:
    return field(default=default, metadata={"rule": Rule(kind, help, **limits)})


def _count(default: int | None, help: str, **limits: Any) -> Any:
    return _option(default, int, help, **limits)


def _share(default: float, help: str, **limits: Any) -> Any:
    return _option(default, float, help, **{"high": 1, **limits})


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A population, how it is sampled, and how the samples are typed."""

    # The population
    adults: int = _count(3000, "Adults in the first year of sampling, in all.", low=20)
    maturity: int = _count(3, "Age at first breeding.", low=1, high=50)
    survival: Sequence[float] = _share(
        0.8, "Yearly survival; or a list from age 0, whose last value holds on.", many=True
    )
    male_survival: Sequence[float] = _option(
        (), float, "The same for males, where they differ.", high=1, many=True
    )
    fecundity: Sequence[float] = _option(
        1, float, "Relative fecundity: a list from maturity, whose last value holds on.", many=True
    )
    male_fecundity: Sequence[float] = _option(
        (), float, "The same for males, where they differ.", many=True
    )
    trend: float = _option(0, float, "Yearly change in log abundance.", low=-0.5, high=0.5)
    sweepstakes: float = _option(
        0, float, "Squared CV of an adult's chances, drawn anew each year.", high=100
    )
    litter_size: float = _option(1, float, "Mean number of full sibs born together.", low=1)
    mate_fidelity: float = _share(0, "Share of litters sired by the mother's lifelong mate.")
    skipping_females: float = _share(0, "Share of females that breed only once a cycle.")
    breeding_cycle: int = _count(2, "Years in that cycle.", low=1)
    breeding_males: float = _share(1, "Share of males that ever breed.", low=0.01)
    populations: int = _count(1, "Number of populations, of equal size.", low=1, high=100)
    fst: float = _share(0, "FST between the populations' founders.", high=0.9)
    exchange: float = _share(0, "Share of animals that move to another population each year.")
    dispersal: float = _share(0, "Share of newborns that settle in another population.")
    contact_years: int | None = _count(
        None, "Years before sampling that movement began.  [default: always]"
    )

    # Sampling and the sheet
    years: int = _count(6, "Years of sampling.", low=1, high=200)
    first_year: int = _count(2020, "The first of them.")
    juvenile_samples: int = _count(150, "Immature animals sampled each year.")
    adult_samples: int = _count(75, "Adults sampled each year.")
    live_share: float = _share(0, "Share of samples taken without killing the animal.")
    with_mother: float = _share(0, "Share of age-0 samples whose mother is taken in one event.")
    unrelated: int = _count(0, "Sample this many unrelated animals instead of a population.")
    haplotypes: int = _count(0, "Number of mtDNA haplotypes among the founders.", high=30000)
    growth: Sequence[float] = _option(
        (), float, "Linf,K,t0 of a von Bertalanffy curve: adds lengths.", low=-math.inf, many=True
    )
    length_cv: float = _share(0.1, "CV of length at age.")
    age_sd: float = _option(0, float, "Standard deviation of ageing error, in years.")
    hide: Sequence[str] = _option(
        (), str, "Columns to leave out of the sheet.", many=True, choices=HIDEABLE
    )

    # The markers
    snps: int | None = _count(None, "SNPs.  [default: 3000, or 0 beside other markers]")
    microsatellites: int = _count(0, "Microsatellites, of 9 to 13 alleles.")
    microhaplotypes: int = _count(0, "Microhaplotypes, of 3 to 6 alleles.")
    chromosomes: int = _count(24, "Chromosomes.", low=1)
    morgans: float = _option(1, float, "Length of each, at 1 cM per Mb.", low=0.01, high=20)
    spectrum: str = _option(
        "uniform",
        str,
        "Minor allele frequencies of SNPs: uniform on 0.05-0.5, or mostly rare.",
        choices=("uniform", "rare"),
    )
    ld_block: int = _count(1, "SNPs in each tightly linked block.", low=1, high=1000)
    ld_r2: float = _share(0.8, "Squared correlation of the SNPs within a block.")
    ld_ancestors: int = _count(
        0, "Make founders mosaics of this many haplotypes, in 5 cM pieces.", high=1000
    )
    null_loci: float = _share(0, "Share of loci with a null allele.")
    null_frequency: float = _share(0.3, "Highest frequency of a null allele.", high=0.9)
    null_allele: str | None = _option(
        None, str, "Call nulls as DArT does, with this label: A,O and O,O."
    )

    # The laboratory
    error_rate: float = _share(0.005, "Chance that a call is replaced by a random genotype.")
    dropout: float = _share(0, "Chance that a heterozygote loses an allele.")
    missing_rate: float = _share(0.03, "Share of calls that are missing.")
    missing_cv: float = _option(0, float, "CV of that share among samples and among loci.", high=5)
    depth: float | None = _option(
        None, float, "Mean read depth: call SNPs from reads.", low=0.01, high=100
    )
    read_error: float = _share(0.005, "Chance that a read is wrong.", low=1e-6, high=0.4)
    duplicates: int = _count(0, "Further samples that repeat another.")
    mixtures: int = _count(0, "Further samples that mix two sampled animals.")
    poor_samples: int = _count(0, "Samples typed at only 3% of loci.")

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> Self:
        """Check the options, and fill in those that are absent or None."""
        known = {option.name: option for option in fields(cls)}
        for name in options.keys() - known.keys():
            close = get_close_matches(name, known, 1)
            remedy = f"Did you mean {close[0]}?" if close else "See `kininfer simulate --help`."
            raise InputError(f"simulate has no option {name!r}. {remedy}")
        values: dict[str, Any] = {}
        for name, option in known.items():
            value = option.default if options.get(name) is None else options[name]
            values[name] = None if value is None else option.metadata["rule"].clean(name, value)
        scenario = cls(**values)
        if problem := scenario._life_problem() or scenario._study_problem():
            raise InputError(problem)
        return scenario

    @property
    def n_snps(self) -> int:
        if self.snps is None:
            return 0 if self.microsatellites or self.microhaplotypes else 3000
        return self.snps

    def _life_problem(self) -> str:
        for name in ("survival", "fecundity"):
            if not getattr(self, name):
                return f"{flag(name)} is empty. Give one value, or one for each age."
        for name in ("survival", "male_survival"):
            if (rates := getattr(self, name)) and rates[-1] > 0.99:
                return f"{flag(name)} ends with {rates[-1]:g}. Give 0.99 or less: animals must die."
            if 0 in rates[: self.maturity]:
                return f"{flag(name)} is 0 before maturity. Let some animals live to breed."
        if self.populations == 1 and (self.fst or self.exchange or self.dispersal):
            return "--fst, --exchange and --dispersal need --populations 2 or more."
        if self.growth and (len(self.growth) != 3 or min(self.growth[:2]) <= 0):
            return "--growth takes Linf,K,t0, with Linf and K above 0: for example 100,0.2,-1."
        if self.growth and self.growth[2] >= 0:
            return f"--growth has t0 = {self.growth[2]:g}. Give t0 below 0, so age 0 has a length."
        return ""

    def _study_problem(self) -> str:
        if not (self.unrelated or self.juvenile_samples or self.adult_samples):
            return "Nothing is sampled. Raise --juvenile-samples or --adult-samples above 0."
        if self.depth and (self.microsatellites or self.microhaplotypes or self.null_allele):
            return "--depth is for plain SNPs. Leave out the other markers and --null-allele."
        if self.null_allele and set(self.null_allele) <= set("ACGT"):
            return f"--null-allele {self.null_allele} could be a real allele. Use another, like O."
        if self.ld_ancestors == 1:
            return "--ld-ancestors is 1, which leaves no variation. Give 2 or more."
        return ""
