"""Each message that suggests a flag, and the matrix that comes of following it."""

import re

import numpy as np
import pytest

from ninja_py.errors import InputError
from ninja_py.formats.matrices.reader import MatrixLayout
from tests.formats.matrices.checks import THREE, assert_reads_as, warnings_of
from tests.helpers import as_phylip, matrix_of, noise, simulated, write

ABC, QUARTERS = list("abc"), np.array(THREE) / 4
LOWER, UPPER = {"triangle": "lower"}, {"triangle": "upper"}


def said_of(source, **options):
    """The refusal, if there is one. No doubt may be left to a warning."""
    try:
        assert warnings_of(source, **options) == ""
    except InputError as refusal:
        return str(refusal)
    return ""


@pytest.mark.parametrize(
    ("content", "advice", "options", "matrix"),
    [
        ("3\na 1 .75 .5\nb .75 1 .25\nc .5 .25 1", "--similarity", {"similarity": True}, QUARTERS),
        ("3\na\nb 99\nc 98 97", "--similarity", {"similarity": True}, np.array(THREE) / 100),
        ("3\na\nb 70\nc 80 90", "--no-similarity", {"no_similarity": True},
         [[0, 70, 80], [70, 0, 90], [80, 90, 0]]),
        ("3\na\nb 99\nc 0 97", "--similarity",
         {"similarity": True, "missing": 0.02},
         np.array(THREE) / 100),
        ("ANI,a,b,c\na,,,\nb,.75,,\nc,.5,.25,", "--similarity", {"similarity": True}, QUARTERS),
        ("Percent identity\n,a,b,c\na,,,\nb,75,,\nc,50,25,", "--similarity", {"similarity": True},
         QUARTERS),
        ("q\ts\tpident\na\tb\t75\na\tc\t50\nb\tc\t25", "--similarity", {"similarity": True},
         QUARTERS),
        ("x,y,jaccard\na,b,1\na,c,2\nb,c,3", "--no-similarity", {"no_similarity": True}, THREE),
        ("3\na\nb 1\nc -9 3", "--missing-codes", {"missing_codes": "-9", "missing": 2}, THREE),
        ("a b 1\na c ND\nb c 3", "--missing-codes", {"missing_codes": "ND", "missing": 2}, THREE),
        ("# identity\n3\na\nb .75\nc .5 .25", "--similarity", {"similarity": True}, QUARTERS),
        ("3\na 0 .5 2\nb 1.5 0 3\nc 2 3 0", "--symmetrize", {"symmetrize": True}, THREE),
        ("a b .5\nb a 1.5\na c 2\nb c 3", "--symmetrize", {"symmetrize": True}, THREE),
        ("3\na 0 .1 .2\nb 1 0 .1\nc 2 3 0", "different things.*--triangle", LOWER, THREE),
        ("3\na 0 1 2\nb 99 0 3\nc 98 97 0", "different things.*--triangle", UPPER, THREE),
        ("a b 7 1\na c 8 2\nb c 9 3", "--pair-columns 1,2,VALUE", {"pair_columns": "1,2,4"}, THREE),
        (",x,y,n,p\n0,a,b,7,1\n1,a,c,8,2\n2,b,c,9,3", "--pair-columns 2,3,VALUE",
         {"pair_columns": "2,3,p"}, THREE),
        ("d;x;note;y\n1;a;ok;b\n2;a;ok;c\n3;b;ok;c", "--pair-columns.*1 \\(d\\), 2 \\(x\\)",
         {"pair_columns": "y,X,d"}, THREE),
        (" FID1 IID1 FID2 IID2 RT DST\n f a f b UN .75\n f a f c UN .5\n f b f c UN .25",
         "--pair-columns IID1,IID2,DST --similarity",
         {"pair_columns": "IID1,IID2,DST", "similarity": True}, QUARTERS),
    ],
    ids=lambda value: repr(value)[:24],
)  # fmt: skip
def test_following_the_advice_gives_the_matrix(content, advice, options, matrix):
    assert re.search(advice, said_of(write("m", content)))
    assert assert_reads_as("m", ABC, matrix, **options) == ""


@pytest.mark.parametrize(
    ("content", "options", "matrix"),
    [
        ("3\na 0 1 2\nb 1 0 3\nc 2 3 0", {"similarity": True}, THREE),
        ("x,y,distance\na,b,.25\na,c,.5\nb,c,.75", {"similarity": True}, QUARTERS),
        ("3\na\nb 1\nc 2 3", UPPER, THREE),
        ("a b 1\na c 2\nb c 3", LOWER, THREE),
        ("3\na\nb 1\nc 2 3", {"pair_columns": "1,2,3"}, THREE),
    ],
)
def test_a_flag_that_does_not_suit_the_file_is_to_be_left_out(content, options, matrix):
    flag = next(iter(options)).replace("_", "-")
    assert f"leave out --{flag}" in said_of(write("m", content), **options)
    assert assert_reads_as("m", ABC, matrix) == ""


@pytest.mark.parametrize(
    ("content", "cause", "wrong_flag"),
    [
        ("3\na 0 1 0\nb 0 0 3\nc 2 0 0", "not given", "symmetrize"),
        ("a b 1\nb a 0\na c 2\nc a 0\nb c 3\nc b 0", "not given", "symmetrize"),
        ("3\na 0 .1 .2\nb 1 0 .1\nc 2 3 0", "different things", "symmetrize"),
        ("3\na 250 90 80\nb 90 240 70\nc 80 70 260", "convert them", "similarity"),
        ("3\na 50 9 8\nb 9 40 7\nc 8 7 60", "convert them", "similarity"),
    ],
)
def test_a_flag_that_would_mislead_is_neither_advised_nor_taken_in_silence(
    content, cause, wrong_flag
):
    said = said_of(write("m", content))
    assert cause in said and f"--{wrong_flag}" not in said
    assert said_of("m", **{wrong_flag: True})


def test_an_identity_of_0_among_high_ones_is_unknown():
    write("m", "3\na\nb 87.5\nc 0 75")
    for options, far in (({}, np.nan), ({"missing": 0.375}, 0.375), ({"missing_codes": "none"}, 1)):
        matrix = [[0, 0.125, far], [0.125, 0, 0.25], [far, 0.25, 0]]
        assert assert_reads_as("m", ABC, matrix, similarity=True, **options) == ""


def test_names_and_duplicates():
    assert "--names" in said_of(write("m", "0,1,2\n1,0,3\n2,3,0\n"))
    assert assert_reads_as("m", ABC, THREE, names=str(write("list", "a\nb\nc"))) == ""
    assert "--duplicate-names rename" in said_of(write("m", ",a,b,a\na,0,1,2\nb,1,0,3\na,2,3,0"))
    assert_reads_as("m", ["a", "b", "a_2"], THREE, duplicate_names="rename")


def test_no_similarity_ignores_a_high_diagonal():
    write("m", "3\na 100 1 2\nb 1 100 3\nc 2 3 100")
    assert assert_reads_as("m", ABC, THREE, no_similarity=True) == ""


@pytest.mark.parametrize(
    "content",
    [
        "x,y,jaccard\na,a,0\na,b,1\na,c,2\nb,c,3",
        "x,y,jaccard_distance\na,b,1\na,c,2\nb,c,3",
        "x,y,1-ANI\na,b,1\na,c,2\nb,c,3",
        "Jaccard,a,b,c\na,0,1,2\nb,1,0,3\nc,2,3,0",
        "a b 1 0.5 9/10\na c 2 0.5 8/10\nb c 3 0.5 7/10",
        '"x" "y" "d"\n"1" "a" "b" 1\n"2" "a" "c" 2\n"5" "b" "c" 3',
        "3\na 0 1 2\nb 0 0 3\nc 0 0 0",
    ],
)
def test_files_that_leave_no_doubt_get_no_warning(content):
    assert assert_reads_as(write("m", content), ABC, THREE) == ""


@pytest.mark.parametrize("shape", ["yule", "ladder"])
def test_a_triangle_of_identities_up_to_1_is_told_by_its_values(shape):
    names, p = matrix_of(simulated(shape, 30, 1000), model="p")
    p *= 0.3 / p.max()
    write("m", as_phylip(1 - p, names, MatrixLayout.LOWER.columns))
    assert "--similarity" in said_of("m")
    np.testing.assert_allclose(matrix_of("m", similarity=True)[1], p, atol=1e-6)
    np.save("m.npy", (100 - 100 * p) * (1 - np.eye(30)))
    write("m.npy.labels.txt", "\n".join(names))
    assert "convert them to distances" in said_of("m.npy")
    assert said_of("m.npy", no_similarity=True) == ""
    # Saturated distances lie just under 1 as well.
    for distances in (1 - np.exp(-20 * p - 1), 0.7 + p, 0.8 + noise(30) / 5):
        assert said_of(write("m", as_phylip(distances, names, MatrixLayout.LOWER.columns))) == ""


def test_plinks_identity_by_state_is_told_by_its_ending():
    write("p.mibs.id", "f a\nf b\nf c\n")
    assert "--similarity" in said_of(write("p.mibs", "0.75\n0.5 0.25\n"))
    assert assert_reads_as("p.mibs", ABC, QUARTERS, similarity=True) == ""
    assert_reads_as(write("p.mibs", "1 0 0\n.75 1 0\n.5 .25 1"), ABC, QUARTERS, similarity=True)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (",a,b,c,Remarks\na,0,1,2,ok\nb,1,0,3,ok\nc,2,3,0,ok", "last column holds text; remove it"),
        ("c,b,a,\n2,1,0,a\n3,0,1,b\n0,3,2,c", "first column"),
        ("\u00e9 b 1\ne\u0301 c 2\nb c 3", "accents"),
        ("a b 1\na c 2\nb c 3\n```", "line 4.*remove this line"),
        ("first,second,distance\n", "its only line"),
    ],
)
def test_an_edited_file_is_refused_with_its_true_cause(content, cause):
    assert re.search(cause, said_of(write("m", content)))


def test_accents_may_be_encoded_otherwise_in_the_header():
    write("m", ",e\u0301,b,c\n\u00e9,0,1,2\nb,1,0,3\nc,2,3,0")
    assert assert_reads_as("m", ["\u00e9", "b", "c"], THREE) == ""


def test_pair_columns_that_are_not_there_are_refused_with_those_that_are():
    with pytest.raises(InputError, match=r"1 \(x\), 2 \(y\), 3 \(d\)"):
        matrix_of(write("m", "x,y,d\na,b,1\n"), pair_columns="x,y,z")


@pytest.mark.parametrize(
    "content",
    [
        "3\na 0 nan nan\nb 1 0 nan\nc 2 3 0",
        "3\na 0 1 2\nb -1 0 3\nc -1 -1 0",
        "3\na 0 1 inf\nb 1 0 3\nc 2 3 0",
        ",a,b,c\na,0,1,2\nb,1,0,\nc,2,3,0\n",
    ],
)
def test_pairs_that_are_known_one_way_need_no_advice(content):
    assert assert_reads_as(write("m", content), ABC, THREE) == ""


@pytest.mark.parametrize("word", ["NA", "nan", "inf", "-1", "1e99"])
def test_a_pair_with_no_distance_is_unknown(word):
    matrix = [[0, 1, np.nan], [1, 0, 3], [np.nan, 3, 0]]
    assert assert_reads_as(write("m", f"3\na\nb 1\nc {word} 3"), ABC, matrix) == ""


def test_fastani_may_find_a_genome_not_quite_identical_to_itself():
    write("m", "a\ta\t99.9987\na\tb\t75\na\tc\t50\nb\tb\t100\nb\tc\t25\nc\tc\t99.98\n")
    assert assert_reads_as("m", ABC, QUARTERS, similarity=True) == ""
