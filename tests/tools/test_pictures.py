"""Pictures that do not mislead."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.image import imread
from scipy import ndimage

from ninja_py import NinjaWarning, read_tree
from ninja_py.formats.trees.newick import format_tree
from ninja_py.trees.colouring import OTHER, colourings
from ninja_py.trees.layout import spread_out
from ninja_py.trees.simulate import random_tree
from tests.cli.in_process import ninja_here
from tests.helpers import write


def large_tree(n):
    return read_tree(write("t", format_tree(random_tree("yule", n, 100, np.random.default_rng(0)))))


def texts_in(path):
    return {text.text: text for text in ElementTree.parse(path).findall(".//{*}text")}


def test_an_unrooted_tree_is_drawn_from_its_midpoint_unless_it_is_told_otherwise():
    def drawn(tree, *options):
        said = ninja_here("plot", tree, "-o", "t.svg", *options).stderr
        texts = texts_in("t.svg")
        places = {name: float(texts[name].get("x")) for name in "abcd"}
        return places, "midpoint" in said, any("midpoint" in text for text in texts)

    write("t", "(a:1,b:1,(c:1,d:9):2);")
    ninja_here("edit", "t", "--root", "midpoint", "-o", "rooted")
    places, *notes = drawn("t")
    assert places["a"] == pytest.approx(places["d"]) and notes == [True, True]
    assert drawn("rooted") == (places, False, False)
    as_written, *notes = drawn("t", "--root", "none")
    assert as_written["a"] < as_written["c"] and notes == [False, False]


@pytest.mark.parametrize("layout", ["rectangular", "circular"])
def test_each_of_a_few_marked_tips_among_thousands_is_seen(layout):
    tree = large_tree(6000)
    marked = tree.names[100::500]
    values = {name: "yes" if name in marked else "no" for name in tree.names}
    tree.plot("t.png", layout=layout, metadata=values)
    is_orange = np.abs(imread("t.png")[..., :3] - [1, 0.498, 0.055]).max(axis=2) < 0.02
    sizes = np.bincount(ndimage.label(is_orange)[0].ravel())[1:]
    # A dot and a part of the strip for each, and the key.
    assert (sizes >= 12).sum() >= 2 * len(marked) + 1


def test_highlighted_tips_are_named_beside_a_title_and_columns_of_two_tables():
    tree = large_tree(500)
    hosts = pd.DataFrame({"host": ["$cow", "<pig>"] * 250}, index=tree.names)
    write("c.tsv", "name\tcluster_7\n" + "".join(f"t{k + 1}\t{k % 25}\n" for k in range(500)))
    options = {"color_by": "cluster_7,Host", "highlight": ["t7", "t8", "x"], "title": "A $b$ & c"}
    with pytest.warns(NinjaWarning, match="no 'x' to highlight"):
        figure = tree.plot("t.svg", metadata=[hosts, "c.tsv"], **options)
    texts = texts_in("t.svg")
    assert {"t7", "t8", "A $b$ & c", "$cow (250)", "19 (20)", "5 others (100)"} <= set(texts)
    assert "t9" not in texts and figure._repr_png_().startswith(b"\x89PNG")


def test_no_picture_replaces_its_list():
    write("t", "(a,b,c);"), write("l.svg", "a\n")
    ninja_here("plot", "t", "--highlight", "l.svg", "-o", "l.svg", code=2)
    assert Path("l.svg").read_text() == "a\n"


@pytest.mark.parametrize(
    ("heading", "first", "step", "is_scale"),
    [
        ("cluster_7", 0, 1, False),
        ("column 1", 1900, 1, False),
        ("HC10", 5, 7, False),
        ("Jahr", 1990, 1, True),
        ("age_years", 5, 1, True),
        ("pH", 5, 0.1, True),
    ],
)
def test_labels_are_categories_and_quantities_get_a_scale(heading, first, step, is_scale):
    (found,) = colourings([(heading, [f"{first + step * k:g}" for k in range(20)])])
    assert bool(found.scale) == is_scale
    assert len(np.unique(found.colours[found.groups], axis=0)) == 20 and found.groups.min() > OTHER


@given(st.lists(st.integers(0, 999), min_size=1, max_size=50, unique=True))
def test_names_are_pushed_apart_within_the_picture(rows):
    places = spread_out(np.array(sorted(rows), float), 20, 999)
    assert (np.diff(places) > 19.999).all() and places[0] >= 0 and places[-1] <= 999.001
