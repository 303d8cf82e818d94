"""Pictures of trees, from a few tips to hundreds of thousands. Needs matplotlib."""

import io
import itertools
import math
from typing import Any, BinaryIO

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ninja_py.arrays import Array
from ninja_py.trees.colouring import OTHER, UNKNOWN, Colouring, colourings, shortened
from ninja_py.trees.layout import lay_out, spread_out
from ninja_py.trees.tree import FlatTree

# Names are text: a $ starts no formula, and in an SVG they can be searched for.
STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "svg.fonttype": "none",
    "agg.path.chunksize": 20_000,
}
_MOST_LABELS = 400
_INK, _MIXED, _FAINT, _MARK = "#222222", "#555555", "#999999", "#d00000"
_OPEN_ANGLE = math.radians(350)
_ARC_STEP = math.radians(1)
_MOST_VECTOR_TIPS = 20_000
# In points: a strip of colour, with the gap before it; and the fonts of highlighted tips.
_STRIP, _GAP, _MARKED_FONT, _LEAST_FONT = 18, 3, 8, 4
# A band of a strip is at least so many points high, and each of its values gets about this share.
_LEAST_BAND, _LEAST_SHARE_OF_A_BAND = 1.6, 0.3
# Among too many tips to name, those of a value that has under this share get a dot each.
_RARE_BELOW = 0.01


class TreeFigure(Figure):
    """Names and keys stand outside the figure's own bounds."""

    def save(self, file: BinaryIO, kind: str) -> None:
        self.savefig(file, format=kind, bbox_inches="tight", pad_inches=0.15)

    def _repr_png_(self) -> bytes:
        """For a notebook."""
        self.save(file := io.BytesIO(), "png")
        return file.getvalue()


class _Picture:
    """Places are given as a depth, from 0 at the root to 1 at the deepest tip, and a row."""

    def __init__(self, tree: FlatTree, circular: bool) -> None:
        self.tree, self.layout, self.circular = tree, lay_out(tree), circular
        self.n = n = len(tree.names)
        self.deepest = float(self.layout.depths.max()) or 1.0
        self.depths = self.layout.depths / self.deepest
        self.has_labels = n <= _MOST_LABELS
        height = min(max(0.2 * n + 1, 3), 0.12 * n + 4) if self.has_labels else 11
        size = (11, 11) if circular else (9, height)
        self.figure = TreeFigure(figsize=size, dpi=150)
        self.axes = self.figure.add_axes(
            (0.1, 0.1, 0.8, 0.8) if circular else (0.02, 0.02, 0.76, 0.96)
        )
        self.axes.set_axis_off()
        # In points: the unit of depth, and the distance between rows at the rim.
        self.reach = 72 * size[0] * (0.4 if circular else 0.76) / 1.1
        self.spacing = (self.reach * _OPEN_ANGLE if circular else 72 * 0.9 * height) / n
        self.font = min(9, 0.85 * self.spacing)
        self.width = float(np.clip(self.spacing / 3, 0.4 if n <= _MOST_VECTOR_TIPS else 0.25, 1.0))
        # The depth at which the strips of colour end.
        self.rim = 1.0
        if circular:
            self.axes.set(xlim=(-1.1, 1.1), ylim=(-1.1, 1.1), aspect="equal")
        else:
            self.axes.set(xlim=(-0.01, 1.09), ylim=(n - 0.5 + max(0.05 * n, 1.5), -0.5 - 0.01 * n))

    def place(self, depths: Any, rows: Any) -> Array:
        if not self.circular:
            return np.stack(np.broadcast_arrays(depths, rows), axis=-1)
        angles = self.angle(rows)
        return np.stack([depths * np.cos(angles), depths * np.sin(angles)], axis=-1)

    def angle(self, rows: Any) -> Any:
        return (np.asarray(rows) + 0.5) * _OPEN_ANGLE / self.n

    def branches(self, nodes: Array, colour: Any, order: float) -> None:
        """Each node's branch, and its part of its parent's fork, as one broken line."""
        parents, rows = self.tree.parents[nodes], self.layout.rows
        turn = np.abs(self.angle(rows[nodes]) - self.angle(rows[parents])) * self.circular
        counts = 4 + (turn / _ARC_STEP).astype(np.int64)
        owner = np.repeat(np.arange(len(nodes)), counts)
        step, last = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner], counts[owner] - 1
        start, end = rows[parents][owner], rows[nodes][owner]
        along = start + (end - start) * np.minimum(step / (last - 2), 1)
        depths = self.depths[np.where(step < last - 1, parents[owner], nodes[owner])]
        points = self.place(np.where(step == last, np.nan, depths), along)
        self.axes.plot(
            *points.T, color=colour, linewidth=self.width, zorder=order,
            rasterized=self.n > _MOST_VECTOR_TIPS,
        )  # fmt: skip

    def coloured_branches(self, colouring: Colouring) -> None:
        of_node, sizes = _clade_groups(self.tree, colouring.groups), np.bincount(colouring.groups)
        for group in np.unique(of_node).tolist():
            colour = colouring.colours[group] if group > OTHER else _MIXED
            # The rarer lie on top.
            order = 1 + (1 - sizes[group] / self.n) * (group > OTHER)
            self.branches(np.flatnonzero(of_node == group), colour, order)

    def write(self, text: str, depth: float, row: float, **style: Any) -> None:
        """Outwards from this place."""
        turn = math.degrees(self.angle(row)) if self.circular else 0
        is_left = 90 < turn < 270
        x, y = self.place(depth, row)
        self.axes.text(
            x, y, shortened(text), va="center",
            ha="right" if is_left else "left", rotation=turn - 180 * is_left,
            rotation_mode="anchor", **style,
        )  # fmt: skip

    def line(self, depths: list[float], rows: list[float], colour: str) -> None:
        points = self.place(np.array(depths), np.array(rows))
        self.axes.plot(*points.T, color=colour, linewidth=0.4, zorder=0, clip_on=False)

    def labels(self, colouring: Colouring | None, marked: set[int]) -> None:
        are_aligned = self.circular or self.rim > 1
        for leaf, name in enumerate(self.tree.names):
            row, depth = self.layout.rows[leaf], self.rim if are_aligned else self.depths[leaf]
            if are_aligned:
                self.line([self.depths[leaf], 1], [row, row], "#dddddd")
            is_coloured = colouring and colouring.groups[leaf] > OTHER
            colour = (
                colouring.colours[colouring.groups[leaf]] if colouring and is_coloured else _INK
            )
            box = {"facecolor": "#fff3a0", "linewidth": 0, "pad": 0.5} if leaf in marked else None
            self.write(
                name, depth + 0.012, row, fontsize=self.font, color=colour, bbox=box,
                fontweight="bold" if leaf in marked else "normal",
            )  # fmt: skip

    def dots(self, leaves: Array, **style: Any) -> None:
        points = self.place(self.depths[leaves], self.layout.rows[leaves])
        self.axes.scatter(*points.T, clip_on=False, **style)

    def rare_dots(self, colouring: Colouring) -> None:
        groups, sizes = colouring.groups, np.bincount(colouring.groups)
        alike = self.n - sizes[UNKNOWN] if colouring.scale else sizes[groups]
        leaves = np.flatnonzero((alike < _RARE_BELOW * self.n) & (groups != UNKNOWN))
        leaves = leaves[np.argsort(-sizes[groups[leaves]], kind="stable")]
        self.dots(leaves, s=14, c=colouring.colours[groups[leaves]], linewidths=0, zorder=3)

    def names_of_marked(self, marked: Array) -> bool:
        """Beyond the rim, pushed apart as far as they need. Returns whether there was room."""
        font = min(_MARKED_FONT, self.n * self.spacing / len(marked) / 1.1)
        if font < _LEAST_FONT:
            return False
        marked = marked[np.argsort(self.layout.rows[marked])]
        rows = self.layout.rows[marked]
        places = spread_out(rows, 1.1 * font / self.spacing, self.n - 1)
        bend, end = self.rim + 0.01, self.rim + 0.08
        for leaf, row, place in zip(marked.tolist(), rows, places, strict=True):
            steps = np.linspace(0, 1, 12)
            depths, along = bend + (end - bend) * steps, row + (place - row) * steps
            self.line([self.depths[leaf], *depths], [row, *along], _FAINT)
            self.write(self.tree.names[leaf], end + 0.005, place, fontsize=font, color=_INK)
        return True

    def supports(self) -> None:
        """Largest clades first, wherever the number has room of its own."""
        supports, layout = self.tree.supports, self.layout
        if supports is None:
            return
        font, taken = max(min(self.font - 2, 7), 5), np.empty((0, 2))
        known = np.flatnonzero(~np.isnan(supports[:-1]))
        known = known[layout.sizes[known] * self.spacing >= (0 if self.has_labels else 4 * font)]
        for node in known[np.argsort(-layout.sizes[known], kind="stable")][:2000].tolist():
            place = self.place(self.depths[node], layout.rows[node])
            at = place * (self.reach, self.reach if self.circular else self.spacing)
            if (np.abs(taken - at) > (2 * font, font)).any(axis=1).all():
                taken = np.vstack([taken, at])
                self.axes.annotate(
                    f"{supports[node]:g}", tuple(place), (-1.5, 1), textcoords="offset points",
                    fontsize=font, ha="right", va="bottom", color="#a02020", zorder=5,
                )  # fmt: skip

    def strip(self, colouring: Colouring) -> None:
        """Colours beside the tips. The tips of a band share its width, and none gets too little."""
        start, self.rim = self.rim + _GAP / self.reach, self.rim + (_GAP + _STRIP) / self.reach
        in_order = colouring.groups[np.argsort(self.layout.rows[: self.n])]
        count = min(self.n, int(self.n * self.spacing / _LEAST_BAND))
        edges = np.linspace(0, self.n, count + 1).astype(np.int64)
        cells, groups = [], []
        for first, last in itertools.pairwise(edges.tolist()):
            present, sizes = np.unique(in_order[first:last], return_counts=True)
            ends = np.cumsum([0, *np.maximum(sizes / sizes.sum(), _LEAST_SHARE_OF_A_BAND)])
            # A band of a circle is an arc.
            steps = int((self.angle(last) - self.angle(first)) / _ARC_STEP) * self.circular
            rows = np.linspace(first, last, 2 + steps) - 0.5
            for near, far in itertools.pairwise(start + (self.rim - start) * ends / ends[-1]):
                cells.append(np.vstack([self.place(near, rows), self.place(far, rows[::-1])]))
            groups += present.tolist()
        colours = colouring.colours[groups]
        self.axes.add_collection(
            PolyCollection(
                cells, facecolors=colours, linewidths=0, antialiased=False, clip_on=False
            )
        )
        # In a circle it stands in the opening, which has room for only a few letters.
        middle, text = (
            (start + self.rim) / 2,
            shortened(colouring.heading, 12 if self.circular else 30),
        )
        self.axes.annotate(
            text, (middle, 0 if self.circular else -0.5), (0, -3 if self.circular else 3),
            textcoords="offset points", rotation=90, fontsize=7, ha="center",
            va="top" if self.circular else "bottom", annotation_clip=False,
        )  # fmt: skip

    def footnote(self, remarks: list[str]) -> None:
        """A scale bar, if there are lengths, and these remarks."""
        x, y = (-1.1, -1.1) if self.circular else (0, self.n - 1 + max(0.03 * self.n, 1.2))
        if self.circular:
            y = min(y, self.axes.transData.inverted().transform(self.bounds().p0)[1] - 0.03)
        if self.layout.has_lengths:
            power = 10 ** math.floor(math.log10(self.deepest / 4))
            length = max(step * power for step in (1, 2, 5) if step * power <= self.deepest / 3.99)
            ends = [x, x + length / self.deepest]
            self.axes.plot(ends, [y, y], color=_INK, linewidth=1, marker="|", clip_on=False)
            x = ends[1]
            self.remark(f"{length:g}", x, y, 5)
        if remarks:
            self.remark(f"({'; '.join(remarks)})", x, y, 60 * self.layout.has_lengths)

    def remark(self, text: str, x: float, y: float, indent: float) -> None:
        self.axes.annotate(
            text, (x, y), (indent, 0), textcoords="offset points", fontsize=9, va="center",
            annotation_clip=False,
        )  # fmt: skip

    def bounds(self) -> Any:
        """Of the tree with all that stands around it, in pixels."""
        return self.axes.get_tightbbox()

    def keys(self, columns: list[Colouring], corner: Array) -> None:
        """One below the other, and left of this corner of the tree; then in a further column."""
        figure, to_share = self.figure, self.figure.transFigure.inverted()
        (right, top), left, height = corner, corner[0], figure.get_figheight()
        for colouring in columns:
            inches = 2.2 if colouring.scale else 0.19 * (len(colouring.key) + 2)
            if top < corner[1] and top - inches / height < min(0, 1 - 8 / height):
                right, top = left, corner[1]
            heading = shortened(colouring.heading)
            if colouring.scale:
                place = figure.add_axes((right - 0.04, top - 2.1 / height, 0.015, 2 / height))
                figure.colorbar(colouring.scale, place, location="left").set_label(heading)
                box = place.get_tightbbox()
            else:
                box = figure.legend(
                    [Patch(color=colouring.colours[group]) for group in colouring.key],
                    list(colouring.key.values()), title=heading, loc="upper right", fontsize=9,
                    bbox_to_anchor=(right, top), frameon=False, alignment="left", labelspacing=0.3,
                ).get_window_extent()  # fmt: skip
            assert box is not None
            box_left, bottom = to_share.transform(box.p0)
            left, top = min(left, box_left), bottom - 0.1 / height


def _clade_groups(tree: FlatTree, groups: Array) -> Array:
    """For each node, the group of all its tips, or -1 if they differ."""
    of_node: list[int | None] = [*groups.tolist(), *[None] * (len(tree.parents) - len(groups))]
    for node, parent in enumerate(tree.parents[:-1].tolist()):
        of_node[parent] = of_node[node] if of_node[parent] in (None, of_node[node]) else -1
    return np.array(of_node[:-1], np.int64)


def draw(
    tree: FlatTree, circular: bool, columns: list[tuple[str, list[str]]], marked: list[int],
    title: str | None, caption: str,
) -> TreeFigure:  # fmt: skip
    """A column is a heading, and a value for each tip. Draw and save under `STYLE`."""
    picture, coloured = _Picture(tree, circular), colourings(columns)
    first = coloured[0] if coloured else None
    remarks = [f"{picture.n:,} tips"] * (not picture.has_labels) + [caption] * bool(caption)
    if first:
        picture.coloured_branches(first)
    else:
        picture.branches(np.arange(tree.root), _INK, 1)
    # Names can show one column of categories. The pale end of a scale would be hard to read.
    names_show_it = picture.has_labels and len(coloured) == 1 and not coloured[0].scale
    for colouring in [] if names_show_it else coloured:
        picture.strip(colouring)
    if picture.has_labels:
        picture.labels(first if names_show_it else None, set(marked))
    elif first:
        picture.rare_dots(first)
    if marked:
        picture.dots(np.array(marked), s=36, facecolors="none", edgecolors=_MARK, zorder=4)
        if not picture.has_labels and not picture.names_of_marked(np.array(marked)):
            remarks.append(f"{len(marked):,} are ringed, too many to name")
    picture.supports()
    picture.footnote(remarks)
    left, _, right, top = (
        picture.bounds().transformed(picture.figure.transFigure.inverted()).extents
    )
    picture.keys(coloured, np.array([left, top]))
    if title:
        above = top + 0.1 / picture.figure.get_figheight()
        picture.figure.text(
            (left + right) / 2, above, shortened(title, 200), fontsize=14, ha="center", va="bottom"
        )
    return picture.figure
