"""Seeded checks against known truth, too long for every test run.

`python -m tests.validation.<topic>` prints one topic's table for the docs.
"""


def print_table(rows):
    print("| Case | Result |\n|---|---|")
    for case, result in rows:
        print(f"| {case} | {result} |", flush=True)
