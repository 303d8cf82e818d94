"""Worked examples of neighbor joining from the literature, which need no files."""

import pytest

from tests.helpers import assert_same_tree, newick_of, write

# The example with which Saitou and Nei introduced the method, in 1987. It is additive.
SAITOU_AND_NEI = (
    """8
    a
    b 7
    c 8 5
    d 11 8 5
    e 13 10 7 8
    f 16 13 10 11 5
    g 13 10 7 8 6 9
    h 17 14 11 12 10 13 8""",
    "((((a:5,b:2):2,c:1):1,d:3):2,(e:1,f:4):2,(g:2,h:6):1);",
)
# Sarich's immunological distances, which Felsenstein's textbook joins. They fit no tree exactly.
SARICH = (
    """8
    dog
    bear 32
    raccoon 48 26
    weasel 51 34 42
    seal 50 29 44 44
    sea_lion 48 33 44 38 24
    cat 98 84 92 86 89 90
    monkey 148 136 152 142 142 142 148""",
    "(((bear:6.875,raccoon:19.125):1.75,dog:25.25):3.4375,(seal:12.35,sea_lion:11.65):7.8125,"
    "(weasel:19.5625,(cat:47.0833,monkey:100.9167):20.4375):1.5625);",
)


@pytest.mark.parametrize("options", [{}, {"search": "canonical"}, {"store": "zarr"}], ids=str)
@pytest.mark.parametrize(("matrix", "tree"), [SAITOU_AND_NEI, SARICH], ids=["additive", "real"])
def test_the_published_tree_is_found(matrix, tree, options):
    assert_same_tree(newick_of(write("m.phy", matrix), **options), tree, 1e-4)
