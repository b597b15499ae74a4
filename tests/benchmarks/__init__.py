"""Whole processes, timed side by side with plink2: `python -m tests.benchmarks --help`."""
