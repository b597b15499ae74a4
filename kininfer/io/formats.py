"""The values of `--format`. The command line imports this, so it imports nothing."""

# The layouts of a table with a row a sample. `table` leaves the layout to be detected.
LAYOUTS = ("two-column", "one-column", "dosage")
FORMATS = (
    *("vcf", "bcf", "bed", "ped", "genepop", "structure", "structure-one-row", "fstat", "genalex"),
    *("table", *LAYOUTS, "cervus", "colony", "gtseq", "long", "dart", "xlsx"),
)
