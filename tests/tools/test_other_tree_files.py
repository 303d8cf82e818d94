"""`compare` and `plot` on other programs' trees and tables."""

from pathlib import Path

from ninja_py import read_tree
from tests.cli.in_process import ninja_here
from tests.helpers import write

NEXUS = "#NEXUS\nbegin trees; translate 1 a_1, 2 b, 3 c, 4 d; tree t = ((1,3),(2,4)); end;"


def test_compare_reads_nexus_and_takes_an_underscore_for_a_space():
    done = ninja_here("compare", write("t.nex", NEXUS), write("t.nwk", "(('a 1',b),(c,d));"))
    assert done.stdout.startswith("robinson_foulds\t2\n")


def test_names_that_differ_only_by_an_underscore_stay_apart():
    write("a", "(('x y',b),(x_y,d));")
    write("b", "((x_y,b),('x y',d));")
    assert read_tree("a").compare(read_tree("b"))["robinson_foulds"] == 2


def test_plot_reads_nexus_and_a_spreadsheets_table():
    write("m.csv", "sep=;\nOur samples;\nhost;id\ncow;a_1\ncow;b\npig;c\npig;d\n")
    done = ninja_here("plot", write("t.nex", NEXUS), "--metadata", "m.csv", "-o", "t.svg")
    picture = Path("t.svg").read_text()
    assert done.stderr == ""
    assert all(f">{word}<" in picture for word in ("a_1", "host", "cow (2)", "pig (2)"))
