"""Read a page as its reader would, and make result folders to order."""

import base64
import html
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from kininfer.io.results import write_results


def read(folder):
    return (folder / "report.html").read_text(encoding="utf-8")


def text(page, section):
    """The words of one section."""
    body = re.search(rf'<section id="{section}">(.*?)</section>', page, re.S)[1]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", body.replace("<td>", " "))).split())


def pictures(page):
    """Each plot's texts by its name; parsing them shows that the SVG is well formed."""
    found = re.findall(r'<figure id="plot-(\w+)">.*?base64,([^"]*)"', page, re.S)
    trees = {name: ElementTree.fromstring(base64.b64decode(data)) for name, data in found}
    return {
        name: [each.text for each in tree.iter("{http://www.w3.org/2000/svg}text")]
        for name, tree in trees.items()
    }


def pairs_table(id1, id2, group, seed=0):
    random = np.random.default_rng(seed)
    table = pd.DataFrame({"id1": id1, "id2": id2, "group": group, "relationship": group})
    table = table.assign(accepted=True, reason="", n_loci=2000)
    table["n_exclusions"] = random.integers(0, 120, len(table))
    for name in ("posterior", "q_value", "k0"):
        table[name] = random.random(len(table))
    table["k2"] = random.random(len(table)) * (1 - table["k0"])
    for name in ("llr_PO", "llr_FS", "llr_HS"):
        table[name] = random.normal(50, 200, len(table))
    return table


def quality_table(key, names, seed=0):
    """A `samples.tsv` or `loci.tsv` with points all over the plot, a tenth of them dropped."""
    random = np.random.default_rng(seed)
    table = pd.DataFrame({key: names, "used": np.arange(len(names)) % 10 > 0})
    table["reason"] = np.where(table["used"], "", "call_rate")
    for name in ("call_rate", "heterozygosity", "expected_heterozygosity"):
        table[name] = random.random(len(table))
    return table


def make_folder(path, tables, command="kin", **summary):
    provenance = {"version": "0", "command": command, "options": {}, "seed": 1, "inputs": []}
    write_results(path, tables, {"warnings": [], "provenance": provenance, **summary})
    return path
