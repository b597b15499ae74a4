"""Random studies, and a plain writer of each format."""

import io
from dataclasses import dataclass

import numpy as np

from kininfer.genotypes import code_alleles

VCF_COLUMNS = "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT"


@dataclass
class Study:
    ids: list
    populations: list
    loci: list
    alleles: list  # for each locus, its labels
    calls: np.ndarray  # (samples, loci, 2), -1 if missing

    def pairs(self, sample, missing="0"):
        return [
            (missing, missing) if a < 0 else (labels[a], labels[b])
            for labels, (a, b) in zip(self.alleles, self.calls[sample], strict=True)
        ]

    def flat(self, sample, missing="0"):
        return [allele for pair in self.pairs(sample, missing) for allele in pair]

    def dosages(self, sample, missing="NA"):
        return [missing if a < 0 else str(a + b) for a, b in self.calls[sample]]

    def labelled(self):
        """For each sample and locus the sorted labels, or None: what `labelled` gives back."""
        rows = (self.pairs(sample, None) for sample in range(len(self.ids)))
        return [[tuple(sorted(p)) if p[0] else None for p in row] for row in rows]

    def each(self):
        return zip(range(len(self.ids)), self.ids, self.populations, strict=True)


def labelled(genotypes):
    table = code_alleles(int(genotypes.n_alleles.max(initial=0)))
    return [
        [
            tuple(sorted(labels[a] for a in table[code])) if code else None
            for labels, code in zip(genotypes.alleles, column, strict=True)
        ]
        for column in genotypes.codes.T
    ]


def random_study(seed, kind="sizes", n_samples=24, n_loci=6, missing=0.08):
    """`kind` is sizes (120, 124), codes (1 to 12), bases (A, G) or binary (0, 1)."""
    rng = np.random.default_rng(seed)
    alleles = []
    for _ in range(n_loci):
        pool = {"sizes": range(100, 300, 2), "codes": range(1, 13), "bases": "ACGT"}.get(kind)
        count = rng.integers(2, 8) if kind in ("sizes", "codes") else 2
        alleles.append(
            [str(a) for a in rng.choice(list(pool), count, False)] if pool else ["0", "1"]
        )
    calls = np.stack([rng.integers(len(a), size=(n_samples, 2)) for a in alleles], axis=1)
    calls[rng.random((n_samples, n_loci)) < missing] = -1
    return Study(
        ids=[f"fish{number:03}" for number in rng.permutation(n_samples)],
        populations=[str(1 + 2 * sample // n_samples) for sample in range(n_samples)],
        loci=[f"Ots{number + 1}" for number in range(n_loci)],
        alleles=alleles,
        calls=calls,
    )


def text(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def xlsx(*sheets):
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(list(row))
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


def vcf(study, chroms=None):
    rows = [["##fileformat=VCFv4.2"], ['##FORMAT=<ID=GT,Number=1,Type=String,Description="Call">']]
    chroms = chroms or ["chr1"] * len(study.loci)
    rows += [[f"##contig=<ID={chrom}>"] for chrom in dict.fromkeys(chroms)]
    rows.append([VCF_COLUMNS, *study.ids])
    for at, (name, labels) in enumerate(zip(study.loci, study.alleles, strict=True)):
        calls = ["./." if a < 0 else f"{a}/{b}" for a, b in study.calls[:, at]]
        fixed = [chroms[at], 100 * (at + 1), name, labels[0], ",".join(labels[1:]), *"...", "GT"]
        rows.append(fixed + calls)
    return text(rows, "\t")


def two_column_rows(study, suffixes=("_1", "_2"), missing="0"):
    names = [name + end if end is not None else "" for name in study.loci for end in suffixes]
    rows = [[name, pop, *study.flat(i, missing)] for i, name, pop in study.each()]
    return [["id", "population", *names], *rows]


def one_column_rows(study, joint="/", missing=""):
    rows = [["Sample", "Pop", *study.loci]]
    for i, name, pop in study.each():
        rows.append(
            [name, pop, *(joint.join(p) if p[0] else missing for p in study.pairs(i, None))]
        )
    return rows


def dosage_rows(study, missing="NA"):
    return [["id", *study.loci], *([n, *study.dosages(i, missing)] for i, n, _ in study.each())]


def colony(study, separator=" "):
    return text(([name, *study.flat(i)] for i, name, _ in study.each()), separator)


def cervus_named_once(study):
    return text([["ID", *study.loci]], " ") + colony(study)


def genepop(study, digits=3, joint="\n"):
    lines, last = ["A study, of fish", joint.join(study.loci)], None
    for i, name, pop in study.each():
        lines += ["POP"] * (pop != last)
        calls = (a.zfill(digits) + b.zfill(digits) for a, b in study.pairs(i))
        lines.append(f"{name} ,  {' '.join(calls)}")
        last = pop
    return "\n".join(lines) + "\n"


def fstat(study, digits=3):
    rows = [[len(set(study.populations)), len(study.loci), 10**digits - 1, digits]]
    rows += [[name] for name in study.loci]
    for i, _, pop in study.each():
        rows.append([pop, *(int(a + b.zfill(digits)) for a, b in study.pairs(i))])
    return text(rows, "  ")


def structure(study, two_rows=True, top="", header=True, flag=(), separator="\t", missing="-9"):
    rows = [study.loci] if header else []
    for i, name, pop in study.each():
        flat = study.flat(i, missing)
        rows += [
            [name, pop, *flag, *part] for part in ([flat[::2], flat[1::2]] if two_rows else [flat])
        ]
    return top + text(rows, separator)


def stacks_structure(study):
    top = "# Stacks v2.64;  Structure v2.3; June 1, 2024\n\t\t" + "\t".join(study.loci) + "\n"
    return structure(study, top=top, header=False, missing="0")


def genalex_rows(study):
    sizes = [study.populations.count(pop) for pop in dict.fromkeys(study.populations)]
    top = [
        [len(study.loci), len(study.ids), len(sizes), *sizes],
        ["Fish", "", "", "North", "South"],
    ]
    return top + two_column_rows(study, ("", None))


def gtseq(study):
    rows = [["Sample", "Raw Reads", "On-Target Reads", "%On-Target", "%GT", "IFI", *study.loci]]
    for i, name, _ in study.each():
        rows.append([name, 120124 + i, 5060, 41.5, 98.2, 0.31, *map("".join, study.pairs(i))])
    return text(rows)


def long_rows(study, layout):
    rows = {
        "pairs": [["Sample Name", "Marker", "Allele 1", "Allele 2"]],
        "calls": [["id", "locus", "genotype"]],
        "copies": [["Indiv", "Locus", "gene_copy", "Allele"]],
    }[layout]
    for i, name, _ in study.each():
        for locus, (a, b) in zip(study.loci, study.pairs(i, "NA"), strict=True):
            ends = {"pairs": [[a, b]], "calls": [[f"{a}/{b}"]], "copies": [[1, a], [2, b]]}[layout]
            rows += [[name, locus, *end] for end in ends]
    return rows


def dart(study, two_rows):
    rows = [[*"****", *["plate1"] * len(study.ids)]]
    rows.append(["AlleleID", "SNP", "CallRate", "RepAvg", *study.ids])
    for at, (ref, alt) in enumerate(study.alleles):
        change, counts = f"12:{ref}>{alt}", study.calls[:, at].sum(axis=1)
        if two_rows:
            rows.append([f"{at}|F|0--{change}", "", 0.9, 1, *("110--"[c] for c in counts)])
        scores = "011--" if two_rows else "021--"
        rows.append([f"{at}|F|0-{change}-{change}", change, 0.9, 1, *(scores[c] for c in counts)])
    return text(rows)


def write_ped(study, folder):
    rows = [["fam", name, 0, 0, 1, -9, *study.flat(i)] for i, name, _ in study.each()]
    places = [[1, name, 0, 100 * (at + 1)] for at, name in enumerate(study.loci)]
    (folder / "study.map").write_text(text(places, "\t"))
    (folder / "study.ped").write_text(text(rows, " "))
    return folder / "study.ped"


def write_bed(study, folder):
    """Two bits a call, lowest first: 00 is the first allele twice, 01 missing, 11 the second."""
    data = bytearray(b"\x6c\x1b\x01")
    for counts in study.calls.sum(axis=2).T:
        bits = [{0: 0, 1: 2, 2: 3, -2: 1}[count] for count in counts]
        data += bytes(
            sum(b << 2 * k for k, b in enumerate(bits[at : at + 4]))
            for at in range(0, len(bits), 4)
        )
    loci = enumerate(zip(study.loci, study.alleles, strict=True))
    (folder / "study.bim").write_text(
        text([1, n, 0, 100 * (at + 1), *a] for at, (n, a) in loci).replace(",", "\t")
    )
    (folder / "study.fam").write_text(text((["fam", n, 0, 0, 1, -9] for n in study.ids), " "))
    (folder / "study.bed").write_bytes(data)
    return folder / "study.bed"


def _table(rows, separator=",", **options):
    return lambda study: text(rows(study, **options), separator)


def _typed(rows):
    return [[int(c) if str(c).isdigit() else c or None for c in row] for row in rows]


# name: (kind of study, writer, what the format keeps of i(ds), l(oci) and p(opulations))
WRITERS = {
    "vcf": ("bases", vcf, "il"),
    "two-column": ("sizes", _table(two_column_rows), "ilp"),
    "two-column codes": ("codes", _table(two_column_rows, missing=""), "ilp"),
    "two-column bases": ("bases", _table(two_column_rows, "\t", missing="NA"), "ilp"),
    "two-column 0 and 1": ("binary", _table(two_column_rows, missing="-9"), "ilp"),
    "cervus a b": ("sizes", _table(two_column_rows, suffixes="ab"), "ilp"),
    "cervus repeated": ("sizes", _table(two_column_rows, " ", suffixes=("", "")), "ilp"),
    "cervus from R": ("sizes", _table(two_column_rows, ";", suffixes=("", ".1")), "ilp"),
    "cervus blank": ("sizes", _table(two_column_rows, suffixes=("", None), missing="*"), "ilp"),
    "cervus named once": ("sizes", cervus_named_once, "il"),
    "colony": ("sizes", colony, "i"),
    "colony commas": ("codes", lambda study: colony(study, ","), "i"),
    "colony bases": ("bases", lambda study: colony(study, "\t"), "i"),
    "one-column": ("sizes", _table(one_column_rows), "ilp"),
    "one-column bases": ("bases", _table(one_column_rows, joint="", missing="--"), "ilp"),
    "one-column packed": ("sizes", _table(one_column_rows, joint="", missing="000000"), "ilp"),
    "one-column 0/1": ("binary", _table(one_column_rows, "\t", missing="./."), "ilp"),
    "one-column spaced": ("sizes", _table(one_column_rows, "\t", joint=" "), "ilp"),
    "dosage": ("binary", _table(dosage_rows), "il"),
    "dosage -9": ("binary", _table(dosage_rows, " ", missing="-9"), "il"),
    "genepop": ("sizes", genepop, "ilp"),
    "genepop 2 digits": ("codes", lambda study: genepop(study, 2, ", "), "ilp"),
    "fstat": ("sizes", fstat, "lp"),
    "fstat 2 digits": ("codes", lambda study: fstat(study, 2), "lp"),
    "structure": ("sizes", structure, "ilp"),
    "structure one row": ("codes", lambda s: structure(s, False, separator=" "), "ilp"),
    "structure flag": ("sizes", lambda s: structure(s, flag=[1], top="# fish\n"), "ilp"),
    "structure bare": ("sizes", lambda s: structure(s, header=False, flag=[1]), "ip"),
    "structure bare one row": ("sizes", lambda s: structure(s, False, header=False), "ip"),
    "structure stacks": ("codes", stacks_structure, "ilp"),
    "genalex": ("sizes", _table(genalex_rows), "ilp"),
    "gtseq": ("bases", gtseq, "il"),
    "long pairs": ("sizes", _table(long_rows, "\t", layout="pairs"), "il"),
    "long calls": ("bases", _table(long_rows, layout="calls"), "il"),
    "long copies": ("sizes", _table(long_rows, layout="copies"), "il"),
    "dart one row": ("bases", lambda study: dart(study, False), "i"),
    "dart two rows": ("bases", lambda study: dart(study, True), "i"),
    "xlsx": ("sizes", lambda study: xlsx(_typed(two_column_rows(study))), "ilp"),
    "xlsx genalex": ("sizes", lambda study: xlsx(_typed(genalex_rows(study))), "ilp"),
}


def content(name, study):
    written = WRITERS[name][1](study)
    return written if isinstance(written, bytes) else written.encode()
