import gzip
import io
import sys

import pysam
import pytest

from kininfer.errors import InputError
from kininfer.io.genotypes.read import read_genotypes
from kininfer.io.text import limits, stream
from tests.io import formats
from tests.io.damage import RICH_VCF
from tests.io.formats import VCF_COLUMNS, labelled, random_study


def vcf(*records, samples="a b"):
    """Records are `ALT FORMAT calls...`, parted by spaces."""
    lines = ["##fileformat=VCFv4.2", "\t".join([VCF_COLUMNS, *samples.split()])]
    for pos, record in enumerate(records, 1):
        alt, *rest = record.split(" ")
        lines.append("\t".join(["1", str(pos), ".", "A", alt, ".", ".", ".", *rest]))
    return "\n".join(lines) + "\n"


def test_corners(saved):
    read = read_genotypes(saved(RICH_VCF), genotype_likelihoods=True)
    assert read.loci["locus"].tolist() == ["1:1", "x", "1:3", "2:4", "2:5"]
    assert read.loci["filter"].tolist() == ["", "q", "", "", ""]
    assert read.loci["problem"].tolist() == ["", "", "haploid", "polyploid", ""]
    assert read.codes.tolist() == [[2, 3, 0], [2, 0, 3], [1, 0, 0], [77, 0, 9], [2, 0, 0]]
    # From PL; from GL; and from one and two reads, each wrong with chance 0.01.
    assert read.likelihoods[[1, 2, 4], 0].tolist() == [[50, 0, 60], [0, 150, 255], [31, 0, 11]]
    assert not read.likelihoods[:, 1:].any()


def test_likelihoods_alone_give_calls_when_asked(saved):
    path = saved(vcf("C PL 30,0,40 0,0,0"))
    assert read_genotypes(path, genotype_likelihoods=True).codes.tolist() == [[2, 0]]
    with pytest.raises(InputError, match="no genotypes"):
        read_genotypes(path)
    with pytest.raises(InputError, match="no biallelic locus has genotype likelihoods"):
        read_genotypes(saved(vcf("C GT 0/1 0/0")), genotype_likelihoods=True)


def test_records_that_cannot_be_used_are_still_counted(saved):
    read = read_genotypes(saved(vcf("C DP 3 4", ". GT 0/0 0/1", ". GT 0/0 0/0", "C GT 0/1 1/1 ")))
    assert read.loci["problem"].tolist() == ["no_genotypes", "no_alt_allele", "", ""]


def test_ploidy_is_judged_on_the_samples_kept(saved):
    path = saved(vcf("C GT 0/1 1"))
    assert read_genotypes(path).loci["problem"].tolist() == ["haploid"]
    assert read_genotypes(path, exclude=["b"]).loci["problem"].tolist() == [""]


def test_loci_at_one_position_get_unique_names(saved):
    text = vcf("C GT 0/1 0/0", "G GT 0/1 0/0", "G GT 0/1 0/0")
    read = read_genotypes(saved(text.replace("1\t2\t", "1\t1\t").replace("1\t3\t", "1\t1\t")))
    assert read.loci["locus"].tolist() == ["1:1:A/C", "1:1:A/G", "1:1:A/G_2"]


def test_a_last_record_that_is_plainly_whole_needs_no_line_end(saved):
    read = read_genotypes(saved(vcf("C GT 0/1 1/1").rstrip()))
    assert read.codes.tolist() == [[2, 3]]
    assert [warning.code for warning in read.warnings] == ["no_final_line_end"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (vcf("C GT 0/1 0/0", "C GT 0/1 0/2"), 'line 4: the call "0/2" of sample "b".*beyond ALT'),
        (vcf(". GT 0/0 0/2"), "beyond ALT"),
        (vcf("C GT 0/1 0/99999999999999999999"), "beyond ALT"),
        (vcf("C GT A/C 0/0"), "not a genotype"),
        (vcf("C GT 0/1 0/"), "not a genotype"),
        (vcf("C GT 0/1"), "line 3: the header has 11 columns, but this record has 10"),
        (vcf("C GT 0/1 0/1 0/1"), "this record has 12"),
        (vcf("C GT 0/1 0/0", samples="a a"), 'line 2: sample names are repeated: "a"'),
        (vcf("C GT:DP 0/1:3 0/0:35")[:-2], "line 3: the file is truncated"),
        (vcf("C GT 0/1 0/0") * 2, "line 4: a header line among the records"),
        (vcf(), "no records"),
        (vcf(samples=""), "no samples"),
        (vcf(",".join(["C"] * limits.ALLELES) + " GT 0/1 0/0"), "more alleles than the limit"),
    ],
    ids=range(13),
)
def test_refusals(text, message, saved):
    with pytest.raises(InputError, match=message):
        read_genotypes(saved(text))


@pytest.mark.parametrize(
    "odd", ["T GT . .", ",".join("T" * n for n in range(1, 30)) + " GT 29/29 0/0"]
)
def test_blocks_stay_in_order_when_some_outgrow_their_room(odd, saved, monkeypatch):
    """Calls of one byte make more records than a file's size suggests; 30 alleles widen codes."""
    monkeypatch.setattr(stream, "BLOCK_BYTES", 20_000)
    n_samples, cycle = 400, ["0/0", "0/1", "1/1"]
    alt, keys, *calls = odd.split()
    plain = ["T GT " + " ".join([cycle[row % 3]] * n_samples) for row in range(90)]
    odds = [f"{alt} {keys} " + " ".join(calls * (n_samples // 2))] * 60
    text = vcf(*plain, *odds, *plain, samples=" ".join(f"s{n}" for n in range(n_samples)))
    codes = read_genotypes(saved(text), threads=3).codes
    middle = 0 if calls[0] == "." else 30 * 31 // 2
    assert codes[:, 0].tolist() == [1, 2, 3] * 30 + [middle] * 60 + [1, 2, 3] * 30


def test_an_endless_line_is_refused(saved, monkeypatch):
    monkeypatch.setattr(limits, "LINE_BYTES", 1000)
    for start in (b"##fileformat=VCFv4.2\n", b"id,"):
        with pytest.raises(InputError, match="longer than the limit"):
            read_genotypes(saved(gzip.compress(start + b"A" * 2000)))


def test_bgzip_cut_at_a_block_boundary(saved):
    path = saved(vcf("C GT 0/1 0/0"))
    pysam.tabix_compress(str(path), f"{path}.gz")
    data = path.with_suffix(".txt.gz").read_bytes()
    with pytest.raises(InputError, match="end marker is missing"):
        read_genotypes(saved(data[:-28]))


def test_standard_input(monkeypatch):
    data = gzip.compress(vcf("C GT 0/1 1/1").encode())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    assert read_genotypes("-").codes.tolist() == [[2, 3]]


@pytest.mark.parametrize("indexed", [False, True])
@pytest.mark.parametrize(
    ("region", "rows"),
    [
        ("chr2", [2, 3]),
        ("chr1:200-1,000", [1]),
        ("chr2:400,chr1:1-100", [0, 3]),
        (["chr2:301-", "HLA:01"], [3, 4, 5]),
    ],
)
def test_regions(region, rows, indexed, saved):
    study = random_study(1, "bases")
    path = saved(formats.vcf(study, ["chr1"] * 2 + ["chr2"] * 2 + ["HLA:01"] * 2), "a.vcf")
    if indexed:
        path = pysam.tabix_index(str(path), preset="vcf")
    expected = [[calls[row] for row in rows] for calls in study.labelled()]
    assert labelled(read_genotypes(path, region=region)) == expected
    with pytest.raises(InputError, match="no locus lies in 7"):
        read_genotypes(path, region="7")
