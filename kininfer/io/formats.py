"""The values of `--format`. The command line imports this, so it imports nothing."""

FORMATS = (
    *("vcf", "bcf", "bed", "ped", "genepop", "structure", "fstat", "genalex"),
    *(
        "table",
        "two-column",
        "one-column",
        "dosage",
        "cervus",
        "colony",
        "gtseq",
        "long",
        "dart",
        "xlsx",
    ),
)
