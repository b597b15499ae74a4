"""Families: the networks that accepted pairs form."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from kininfer.arrays import Array
from kininfer.errors import name_some, plural
from kininfer.relationships import GROUP_NAMES
from kininfer.report import style
from kininfer.report.blocks import Block, Plot, Section, Table
from kininfer.report.folder import Folder, NoData, Source
from kininfer.report.networks import Drawing, Families
from kininfer.report.sections.pairs import LOOKS, listed_pairs

_MOST_DRAWN, _MOST_LISTED, _MOST_NAMED = 9, 300, 12
_LINES: dict[str, Any] = {"2ND": ("-", 0.8), "FS": ((0, (2, 1)), 1.8), "PO": ("-", 2.0)}
_SEXES = {"F": ("o", "female"), "M": ("s", "male"), "": ("D", "sex unknown")}
_FILLS = {"adult": style.INK, "juvenile": "white", "": "#B4BBC4"}
_KEY_HEIGHT = 0.55  # inches


def _families(folder: Folder) -> Families:
    pairs = listed_pairs(folder)
    pairs = pairs[pairs["accepted"] & pairs["group"].isin(_LINES)]
    if pairs.empty:
        raise NoData("It takes an accepted parent-offspring, full-sibling or second-degree pair.")
    return Families.of(pairs)


@style.styled
def families(results: Source) -> Figure:
    """The largest families, as networks of their accepted pairs."""
    folder = Folder.of(results)
    found = _families(folder)
    count = min(len(found.sizes), _MOST_DRAWN)
    columns = 2 if count in (1, 2, 4) else 3
    rows, width = -(-count // columns), style.WIDTH / min(columns, count)
    height = 2.4 if columns == 3 else 3.2
    margins = {"left": 0, "right": 0, "top": 0, "bottom": _KEY_HEIGHT}
    figure, (axes,) = style.new_figure(height=rows * height + _KEY_HEIGHT, **margins)
    axes.set(xlim=(0, style.WIDTH), ylim=(-rows * height, 0))  # inches
    axes.set_axis_off()
    nodes, links = [], []
    for family in range(count):
        drawing = found.drawing(family)
        row, column = divmod(family, columns)
        centre = np.array([(column + 0.5) * width, -(row + 0.5) * height - 0.12])
        named = len(drawing.names) <= _MOST_NAMED
        room = np.array([width - (0.9 if named else 0.3), height - 0.75])
        places = centre + _fitted(drawing.places, room)
        _title(axes, (centre[0], -row * height - 0.2), family, drawing, found.sizes[family])
        nodes.append(_nodes(drawing, places, named))
        ends = places[drawing.links[["first", "second"]].to_numpy()]
        links += zip(drawing.links["group"], ends, strict=True)
    for group, (dashes, weight) in _LINES.items():
        if lines := [ends for each, ends in links if each == group]:
            look = {"color": LOOKS[group][0], "ls": dashes, "lw": weight}
            axes.add_collection(LineCollection(lines, label=GROUP_NAMES[group], zorder=1, **look))
    _draw_nodes(axes, pd.concat(nodes, ignore_index=True), folder)
    style.legend_below(figure, axes, columns=5)
    return figure


def _fitted(places: Array, room: Array) -> Array:
    """Centre the places, and stretch them over the room, though no link beyond about an inch."""
    span = np.ptp(places, axis=0)
    scale = np.minimum(room / np.maximum(span, 1e-9), 1.0)
    fitted: Array = (places - places.min(axis=0) - span / 2) * np.minimum(scale, 1.8 * scale.min())
    return fitted


def _title(axes: Axes, at: tuple[float, float], family: int, drawing: Drawing, size: int) -> None:
    shown = int(drawing.sizes.sum())
    part = f"{shown:,} of " if shown < size else ""
    text = f"Family {family + 1}: {part}{plural(size, 'individual')}"
    axes.text(*at, text, ha="center", fontsize=8.5, weight="bold")


def _nodes(drawing: Drawing, places: Array, named: bool) -> pd.DataFrame:
    columns = {"id": drawing.names, "size": drawing.sizes, "x": places[:, 0], "y": places[:, 1]}
    return pd.DataFrame(columns).assign(
        named=named, above=places[:, 1] > places[:, 1].mean() + 0.01
    )


def _draw_nodes(axes: Axes, nodes: pd.DataFrame, folder: Folder) -> None:
    sheet = folder.table("samples.tsv") if "samples.tsv" in folder.tables else pd.DataFrame()
    sheet = sheet.reindex(columns=["id", "sex", "stage"]).drop_duplicates("id").set_index("id")
    single = nodes[nodes["size"] == 1]
    known = sheet.reindex(single["id"]).set_axis(single.index)
    sex = known["sex"].where(known["sex"].isin(_SEXES), "")
    fill = known["stage"].map(_FILLS).fillna(_FILLS[""])
    for code, (shape, name) in _SEXES.items():
        if (ours := sex == code).any():
            marker = shape if (sex != "").any() else "o"
            look: dict[str, Any] = {"marker": marker, "edgecolors": style.INK, "linewidths": 0.8}
            size = np.where(single["named"][ours], 42, 22) * (0.7 if marker == "D" else 1)
            axes.scatter(single["x"][ours], single["y"][ours], size, fill[ours].tolist(), **look)
            if (sex != "").any():
                axes.plot([], [], shape, mfc=_FILLS[""], mec=style.INK, mew=0.8, label=name)
    for stage in ("adult", "juvenile"):
        if (known["stage"] == stage).any():
            axes.plot([], [], "o", mfc=_FILLS[stage], mec=style.INK, mew=0.8, label=stage)
    halo = {"facecolor": "white", "lw": 0, "pad": 0.4, "alpha": 0.75}
    for name, x, y, above in single[single["named"]][["id", "x", "y", "above"]].to_numpy():
        y += 0.13 if above else -0.13
        axes.text(x, y, style.label(name, 14), ha="center", va="center", fontsize=6.5, bbox=halo)
    if len(sibs := nodes[nodes["size"] > 1]):
        ring: dict[str, Any] = {"mfc": "#D9F2EA", "mec": LOOKS["FS"][0], "mew": 1.2}
        axes.plot(sibs["x"], sibs["y"], "o", ms=14, label="set of full siblings", **ring)
        for count, x, y in zip(sibs["size"], sibs["x"], sibs["y"], strict=True):
            axes.text(x, y, str(count), ha="center", va="center_baseline", fontsize=7)


def _blocks(folder: Folder) -> Iterator[Block]:
    found = _families(folder)
    sizes = found.sizes
    yield (
        f"The accepted pairs, to the second degree, join {plural(sum(sizes), 'individual')} into "
        f"{plural(len(sizes), 'family', 'families')}. The largest has {sizes[0]:,} members"
        + f"; {sizes.count(2):,} of the families are single pairs" * (sizes.count(2) > 1)
        + "."
    )
    yield Plot(
        "The largest families" if len(sizes) > _MOST_DRAWN else "Family networks",
        families,
        "Points are individuals and lines are accepted pairs. Four or more that are joined as full "
        "siblings make one numbered ring, and a family too big to draw shows the part around its "
        "best-connected member. Loose chains are normal in a well-sampled population. A dense knot "
        "is one large brood or prolific parent, whose pairs are not independent evidence.",
    )
    counts = pd.crosstab(found.family[found.links["first"]], found.links["group"].to_numpy())
    table = pd.DataFrame({"Family": np.arange(len(sizes)) + 1, "Individuals": sizes})
    for group in reversed(_LINES):
        if group in counts:
            table[f"{group} pairs"] = counts[group]
    members = [name_some(found.members(f), 8) for f in range(min(len(sizes), _MOST_LISTED))]
    table["Members"] = pd.Series(members)
    yield Table.of(
        table, "The families, largest first.", most=_MOST_LISTED, searchable=len(table) > 10
    )


SECTION = Section("Families", _blocks)
