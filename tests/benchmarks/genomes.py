"""500 genomes of a million SNPs, in turn with plink2; and the memory for ten million."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import click

THREADS = ["--threads", "2"]
# In a process of its own, since a child's peak memory starts at its parent's.
MAKE_VCF = [sys.executable, "-m", "tests.genomes"]


def measure(arguments, stdin=None):
    """Seconds on the clock, processor seconds, and peak megabytes."""
    start = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(list(map(str, arguments)), stdin=stdin, **quiet)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        raise click.ClickException(f"{arguments} failed.")
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def files(folder):
    folder.mkdir(parents=True, exist_ok=True)
    plain, packed = folder / "genomes.vcf", folder / "genomes.vcf.gz"
    for path, command in ((plain, [*MAKE_VCF, "1"]), (packed, ["bgzip", "-c", "-@2", plain])):
        if not path.exists():
            with path.open("wb") as file:
                subprocess.run(command, stdout=file, check=True)
    return plain, packed


@click.command()
@click.option("--repeats", default=3, show_default=True, help="Runs of each; the median is shown.")
@click.option("--folder", type=click.Path(path_type=Path), help="Keep the 2 GB of VCF here.")
@click.option("--ten-times/--no-ten-times", default=True, help="Pipe in 20 GB of VCF as well.")
def main(repeats, folder, ten_times):
    """Needs plink2 and bgzip."""
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch)
        ours = [sys.executable, "-m", "kininfer", "kin", *THREADS, "--force", "-o", out / "kin"]
        theirs = ["plink2", *THREADS, "--make-king-table", "--king-table-filter", 0.04]
        theirs += ["--chr-set", 26, "--out", out / "plink", "--vcf"]
        print("| Input | Program | Seconds | Processor seconds | Peak MB |\n" + "|---" * 5 + "|")
        paths = files(folder or out)
        measure([*ours, paths[0]])  # warms the compile cache and the file cache
        for path in paths:
            runs = [[measure([*each, path]) for each in (ours, theirs)] for _ in range(repeats)]
            for program, own in zip(("kininfer", "plink2"), zip(*runs, strict=True), strict=True):
                seconds, cpu, peak = map(median, zip(*own, strict=True))
                print(f"| {path.name} | {program} | {seconds:.1f} | {cpu:.1f} | {peak:,.0f} |")
        for copies in (1, 10) if ten_times else ():
            with subprocess.Popen([*MAKE_VCF, str(copies)], stdout=subprocess.PIPE) as maker:
                _, cpu, peak = measure([*ours, "-"], maker.stdout)
            print(f"| {copies} million SNPs, piped | kininfer | | {cpu:.1f} | {peak:,.0f} |")


if __name__ == "__main__":
    main()
