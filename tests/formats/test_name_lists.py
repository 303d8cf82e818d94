from pathlib import Path

import pytest

from ninja_py import InputError, distance_matrix
from ninja_py.formats.name_index import NameIndex
from ninja_py.formats.name_lists import NameList
from ninja_py.monitor import Monitor
from tests.cli.in_process import ninja_here
from tests.helpers import as_fasta, newick_of, simulated, write

TAXA = ["s1", "s2", "s3", "x, y", "=z", "1", "2", "7", "8"]


def listed(content):
    names = NameList.of(write("list", content), "keep", Monitor())
    return [TAXA[place] for place in names.find_all(NameIndex(TAXA), "the tree")]


@pytest.mark.parametrize(
    "content",
    [
        "s3\ns1",
        "\ufeff s3 \r\n\r\n# a comment\r\ns1\r\ns3\r\n",
        "s3\ns1\n".encode("utf-16"),
        "Sample ID\ns3\ns1\n",
        '"","x"\n"1","s3"\n"2","s1"\n',
        ",0\n0,s3\n1,s1\n",
        "sep=;\nWeek 12;\n;\nOrt;Probe\nUlm;s3\nHof;s1\n",
        'name,note\ns3,"two\nlines"\ns1,\n',
        "name\tneighbour\tdistance\ns3\ts2\t1\ns1\ts3\t2\n",
        "FILE\t" + "\t".join("abcdefghijklmnop") + "\ns3" + "\t7" * 16 + "\ns1" + "\t8" * 16,
        "s3,\ns1,\n",
        "s3, s1",
        ">s3 from a cow\nACGT\n>s1\nACGT\n",
        "dir/s3.fasta\ns1.fa.gz\n",
    ],
)
def test_lists_as_users_save_them(content):
    assert listed(content) == ["s3", "s1"]


@pytest.mark.parametrize("content", ["x, y\n=z\n", 'name\n"x, y"\n\'=z\n', "x,_y\n=z"])
def test_a_comma_may_be_part_of_a_name(content):
    assert listed(content) == ["x, y", "=z"]


def test_row_numbers_are_not_taken_for_names_that_are_numbers():
    assert listed('"","x"\n"1","8"\n"2","7"\n') == ["8", "7"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("s11\ns2\n", "the tree has no 's11'"),
        ("s1,s22", "has no 's22'"),
        ("s11,cow\ns2,pig\n", "has no 's11'"),
        ("s1,s2\ns3\n", "several columns hold names"),
        ("name\n\n", "names nobody"),
        ("", "names nobody"),
    ],
)
def test_no_name_is_passed_over_in_silence(content, message):
    with pytest.raises(InputError, match=message):
        listed(content)


def test_samples_of_an_alignment_give_the_tree_of_a_file_of_just_those():
    lines = Path(simulated("outbreak", 60, 300)).read_text().split(">")[1:]
    write("some.fa", "".join(f">{record}" for record in lines[1::2]))
    names = [record.split()[0] for record in lines[1::2]]
    options = {"model": "tn93", "collapse_identical": True}
    expected = newick_of("some.fa", **options)
    for samples in (write("list", "\n".join(["name", *names[::-1]])), "some.fa", set(names)):
        assert newick_of("a.fa", samples=samples, **options) == expected


def test_samples_are_chosen_after_the_names_are_replaced_and_must_all_be_there():
    write("a.fa", as_fasta(["ACGT", "ACGA", "TCGA"]))
    found = distance_matrix("a.fa", names=list("abc"), samples=["c", "a"], model="count")
    assert (found.names, found.matrix[0, 1]) == (["a", "c"], 2)
    for content in ("t0\nt9\n", "t9\n"):
        done = ninja_here("tree", "a.fa", "--samples", write("list", content), code=1)
        assert "a.fa has no 't9'" in done.stderr
