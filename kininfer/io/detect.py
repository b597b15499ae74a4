"""Tell a file's format from its content, and hand it to its reader."""

from kininfer.genotypes import Genotypes
from kininfer.io import plink
from kininfer.io.calls import Calls, from_two_columns
from kininfer.io.grid import Grid, read_grids
from kininfer.io.merge import Part
from kininfer.io.request import Request
from kininfer.io.stream import FilePath, open_stream


def read_file(source: FilePath, format: str | None, request: Request) -> Part:
    with open_stream(source, request.threads) as stream:
        if stream.head.startswith((b"##", b"#CHROM", b"BCF")):
            from kininfer.io.vcf import read_vcf

            return Part(stream.name, read_vcf(stream, request), has_ref=True)
        if stream.head.startswith(plink.BED):
            return Part(stream.name, plink.read_bed(stream, request))
        grid = read_grids(stream.whole(), stream.name)[0]
        return Part(stream.name, read_grid(grid, format, request))


def read_grid(grid: Grid, format: str | None, request: Request) -> Genotypes:
    header = grid.rows[0]
    grid = grid.take(grid.body(1, len(header)))
    cells = grid.matrix()
    loci = [name.removesuffix("_1") for name in header[1::2]]
    return from_two_columns(Calls(grid, cells[:, 0].tolist(), loci, cells[:, 1:]))
