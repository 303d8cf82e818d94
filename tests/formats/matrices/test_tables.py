"""Matrices as tables, pair lists, MEGA files and arrays."""

import csv
import gzip
import itertools
import pickle
import random
from pathlib import Path

import h5py
import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import squareform

from ninja_py.errors import InputError, ResourceError
from ninja_py.monitor import Monitor
from tests.formats.matrices.checks import THREE, as_text, assert_reads_as
from tests.helpers import (
    as_fasta,
    as_phylip,
    leftovers,
    matrix_of,
    newick_of,
    ninja,
    noise,
    taxon_names,
    write,
)

DIALECTS = [("\t", "."), (",", "."), (";", ","), (";", "."), ("\t", ","), (" ", ".")]
NAMES = {
    "words": taxon_names,
    "numbers": lambda n: [str(7 * i + 1) for i in range(n)],
    "from zero": lambda n: list(map(str, range(n))),
    "spaces": lambda n: [f"E. coli, K {i}" for i in range(n)],
}


@pytest.mark.parametrize("shape", ["square", "shuffled", "lower", "ragged", "upper", "unlabelled"])
@settings(max_examples=60)
@given(
    naming=st.sampled_from(list(NAMES)),
    n=st.integers(3, 30),
    dialect=st.sampled_from(DIALECTS),
    corner=st.sampled_from(["", None, "id"]),
    title=st.booleans(),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    diagonal=st.booleans(),
)
def test_tables(shape, naming, n, dialect, corner, title, ending, diagonal):
    names, matrix = NAMES[naming](n), noise(n)
    if dialect[0] == " ":
        corner, shape = corner or None, {"lower": "ragged", "upper": "square"}.get(shape, shape)
    rows = [[name, *row] for name, row in zip(names, matrix, strict=True)]
    for i, row in enumerate(rows):
        if shape in ("lower", "ragged"):
            row[1 + i + diagonal :] = [""] * (n - i - diagonal) * (shape == "lower")
        elif shape == "upper":
            row[1 : 2 + i - diagonal] = [""] * (1 + i - diagonal)
    if shape == "shuffled":
        random.Random(n).shuffle(rows)
    if shape == "unlabelled":
        corner, rows = None, [row[1:] for row in rows]
    top = [["Pairwise distances"], []] * title + [[corner] * (corner is not None) + names]
    assert_reads_as(write("m", as_text(top + rows, *dialect, ending)), names, matrix)


def test_decimal_commas_under_a_header_alone_are_no_pairs_of_alleles():
    names, matrix = taxon_names(11), noise(11)
    assert_reads_as(write("m", as_text([names, *matrix], "\t", ",")), names, matrix)


@pytest.mark.parametrize("n", [4, 7, 9, 30])
def test_the_blanks_of_an_upper_triangle_are_no_margin(n):
    names, matrix = taxon_names(n), noise(n)
    rows = [[""] * i + list(row[i:]) for i, row in enumerate(matrix)]
    assert_reads_as(write("m", as_text([names, *rows], "\t")), names, matrix)


@pytest.mark.parametrize("is_upper", [False, True])
@given(
    n=st.integers(3, 40),
    dialect=st.sampled_from(DIALECTS),
    diagonal=st.booleans(),
    padded=st.booleans(),
)
def test_a_triangle_with_no_header(is_upper, n, dialect, diagonal, padded):
    names, matrix, rows = taxon_names(n), noise(n), []
    for i, (name, row) in enumerate(zip(names, matrix, strict=True)):
        values = list(row[i + 1 - diagonal :] if is_upper else row[: i + diagonal])
        blanks = [""] * (n - len(values)) * (padded and dialect[0] != " ")
        rows.append([name, *(blanks + values if is_upper else values + blanks)])
    assert_reads_as(write("m", as_text(rows, *dialect)), names, matrix)


@pytest.mark.parametrize("layout", ["square", "lower", "lower with diagonal", "upper"])
@pytest.mark.parametrize("n", [3, 4, 40])
@pytest.mark.parametrize("matrix_for", [noise, lambda n: np.ceil(noise(n) * 50).astype(int)])
def test_numbers_alone_take_their_names_from_beside_them(layout, n, matrix_for):
    matrix, names = matrix_for(n), taxon_names(n)
    part = {
        "square": lambda i: slice(n),
        "lower": slice,
        "lower with diagonal": lambda i: slice(i + 1),
        "upper": lambda i: slice(i + 1, n),
    }[layout]
    write("m", as_text([row[part(i)] for i, row in enumerate(matrix)], "\t"))
    with pytest.raises(InputError):
        matrix_of("m")
    assert_reads_as("m", names, matrix, names=str(write("list", "\n".join(names))))
    write("m.id", "".join(f"family {name}\n" for name in names))
    assert_reads_as("m", names, matrix)


@pytest.mark.parametrize("naming", NAMES)
@given(
    n=st.integers(4, 25),
    dialect=st.sampled_from(DIALECTS),
    header=st.booleans(),
    twice=st.booleans(),
    selves=st.booleans(),
    extra=st.sampled_from([[], [0, "9/10"]]),
)
def test_pair_lists(naming, n, dialect, header, twice, selves, extra):
    names, matrix, shuffler = NAMES[naming](n), noise(n), random.Random(n)
    pairs = [tuple(shuffler.sample(pair, 2)) for pair in itertools.combinations(range(n), 2)]
    pairs += [pair[::-1] for pair in pairs] * twice + [(i, i) for i in range(n)] * selves
    shuffler.shuffle(pairs)
    rows = [[names[i], names[j], matrix[i, j], *extra] for i, j in pairs]
    top = [["one", "other", "d", "p", "shared"][: len(rows[0])]] * header
    assert_reads_as(write("m", as_text(top + rows, *dialect)), names, matrix)


def test_a_pair_list_in_many_runs_and_bands():
    names, matrix = [f"{'long ' * 4}{i}" for i in range(1100)], noise(1100)
    pairs = np.random.default_rng(0).permutation(np.transpose(np.tril_indices(1100, -1))).tolist()
    values = matrix.tolist()
    write("m", "".join(f"{names[i]}\t{names[j]}\t{values[i][j]:.9g}\n" for i, j in pairs))
    assert_reads_as("m", names, matrix, memory="325M", store="hdf5")
    with pytest.raises(ResourceError, match=r"reading the input.*raise --disk"):
        matrix_of("m", disk="5M")


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ('"","X1","b.c","d"\n"1",0,1,2\n"b-c",1,0,3\n"d",2,3,0\n', ["1", "b-c", "d"]),
        (",,,,\n,Title,,,\n,,a,b,c\n,a,0,1,2\n,b,1,0,3\n,c,2,3,0\n,,,,\n", list("abc")),
        ("sep=;\n;a;b;c;\na;0;1;2;\nb;1;0;3;\nc;2;3;0;\n", list("abc")),
        (", a, b, c\na, -, 1, 2\nb, 1, -, 3\nc, 2, 3, -\n", list("abc")),
        (",a,b,c\na,NA,NA,NA\nb,1,NA,NA\nc,2,3,NA\n", list("abc")),
        (",A,B,C\na,0,1,2\nb,1,0,3\nc,2,3,0\n", list("abc")),
        ("a b c\na 0 1 2\nb 0 3\nc 0\n", list("abc")),
        ("a,0,1,2\nb,1,0,3\nc,2,3,0\n", list("abc")),
        (",a,b,c\n0,0,1,2\n1,1,0,3\n2,2,3,0\n", list("abc")),
        ('"","a","b","c"\n"1",0,1,2\n"2",1,0,3\n"3",2,3,0\n', list("abc")),
        (",a,b,c\na,Inf,1,2\nb,1,Inf,3\nc,2,3,Inf\n", list("abc")),
        ("\t>a\tb\tc\n>a\t0\t1\t2\nb\t1\t0\t3\nc\t2\t3\t0\n", [">a", "b", "c"]),
        (
            ",a,b,c\na,,,\nb,1,,\nc,2,3,\n\nTable. Estimates of divergence\nOf 9 sites.\n\nA\nB\n",
            list("abc"),
        ),
        (",1,2,3\na,,,\nb,1,,\nc,2,3,\n", list("abc")),
        (",0,1,2\na,0,1,2\nb,1,0,3\nc,2,3,0\n", list("abc")),
        ("0,1,2\na,b,1\na,c,2\nb,c,3\n", list("abc")),
        (",0,1,2\n0,a,b,1\n1,a,c,2\n2,b,c,3\n", list("abc")),
        (",,0\na,b,1\na,c,2\nb,c,3\n", list("abc")),
        (",a,b,c\na,*,1,2\nb,1,*,3\nc,2,3,*\n", list("abc")),
        ("Title\na,0\nb,1,0\nc,2,3,0\n", list("abc")),
        ("a,,,\nb,1,,\nc,2,3,\n\nTable. Estimates of divergence,,,\n", list("abc")),
        ("snp dists 1.2 a b c\na 0 1 2\nb 1 0 3\nc 2 3 0\n", list("abc")),
        ("x,y,n,Distance\na,b,9,1\na,c,9,2\nb,c,9,3\n", list("abc")),
        ("x,y,d\n,,km\na,b,1\na,c,2\nb,c,3\n", list("abc")),
        ("id1,id2,dist\n1,2,1\n1,3,2\n2,3,3\n", list("123")),
        ("#MEGA\nTITLE: x\n#a_{g}\n#b\n#c\n[a [nested]\n one]\n1\n2 [0.1]\n3\n", list("abc")),
        (
            "#mega\n!Format DataFormat = UpperRight;\n[1] #a\n[2] #b\n[3] #c\n\n"
            "[1] 1 2\n[2] 3\n[3]\n",
            list("abc"),
        ),
    ],
)
def test_the_ways_that_people_save_them(content, names):
    assert_reads_as(write("m", content), names, THREE)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (",a,b,c\na,0,1,2\nb,1,0,3\nx,2,3,0\n", "line 4: the row name 'x' is not among"),
        (",a,b,c\na,0,1,2\nb,1,0,3\nb,2,3,0\n", "'b' is a duplicate"),
        (",a,b,c\na,0,1,2\nb,1,0,3\n", "expected 3 rows"),
        (",a,b,c\na,0,1,2\nb,1,0,3\nc,2\n", "the row of 'c' has 1 values"),
        (",a,b,c\na,0,1,2\nb,1,0,3x\nc,2,3,0\n", "line 3.*'3x', which is not a number"),
        (",a,b,c\na,0,,\nb,1,0,9\nc,2,3,0\n", "'9' outside the lower triangle"),
        (",a,b,c\na,0,,\nc,2,3,0\nb,1,0,\n", "out of order"),
        ("\ta\tb\tc\na\t0\t1,234\t56\nb\t1,234\t0\t3\nc\t56\t3\t0\n", "decimals or thousands"),
        ("a,b,c\n1,0.9,0.8\n0.9,1,0.7\n0.8,0.7,1\n", "--similarity"),
        ("0,1,2\n1,0,3\n2,3,0\n", "--names"),
        ("a b 1\nb a 2\n", "not symmetric.*--symmetrize"),
        ("a b 1\na b 2\n", "given twice with different values"),
        ("a b 1\na c 2\nb c\n", "line 3: expected two names and a distance"),
        ("a b 1\na c 2\nb c 3x\n", "line 3: '3x' is not a number"),
        ("i,j,x,y,p,q\n1,2,a,b,.1,.2\n1,3,a,c,.1,.2\n", "--pair-columns"),
        ("a b 1\nb a -2\n", "negative"),
        ("x,y,d\na,b,#DIV/0!\na,c,2\nb,c,3\n", "line 2: '#DIV/0!' is not a number"),
        (',a,b,c\n"a\nx",0,1,2\nb,1,0,3\nc,2,3,0\n', "line 2: a quoted name holds a line break"),
        (",a,b,c\n,km,km,km\na,0,1,2\nb,1,0,3\nc,2,3,0\n", "line 2: a row of units"),
        ("id;a;b;c\nunit;%;%;%\na;;;\nb;1;;\nc;2;3;\n", "line 2: a row of units"),
        ("a b c\n(km) (km) (km)\n0 1 2\n1 0 3\n2 3 0\n", "line 2: a row of units"),
        ("a b 1\na c 2\n", "'b' has no distance to 'c'.*--assume-whole"),
        ("#mega\n!Format NTaxa=3;\n#a\n#b\n1\n", "NTaxa is 3 but 2"),
        ("#mega\n#a\n#b\n#c\n1 2\n3\n", "line 5: the row of 'b' has 2"),
        (b"\xd0\xcf\x11\xe0\xa1", "export it as CSV"),
        (pickle.dumps([[0, 1], [1, 0]]), "never loaded"),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_refusals(content, message):
    with pytest.raises(InputError, match=message):
        matrix_of(write("m", content))
    assert leftovers() == ["m"]


@pytest.mark.parametrize(
    ("content", "options", "matrix"),
    [
        ("3\na\nb 99\nc 98 97\n", {"similarity": True}, np.array(THREE) / 100),
        ("a,b,c\n1,0.75,0.5\n0.75,1,0.25\n0.5,0.25,1\n", {"similarity": True}, np.array(THREE) / 4),
        (
            "3\na\nb 75\nc 0 NA\n",
            {"similarity": True, "missing": 1},
            [[0, 0.25, 1], [0.25, 0, 1], [1, 1, 0]],
        ),
        ("3\na\nb 1\nc -1 3\n", {"missing": 2}, THREE),
        ("a b 1\nb c 3\n", {"missing": 2}, THREE),
        ("3\na 0 0.5 2\nb 1.5 0 3\nc 2 3 0\n", {"symmetrize": True}, THREE),
        ("a b 0.5\nb a 1.5\na c 2\nc a NA\nc b 3\n", {"symmetrize": True}, THREE),
    ],
)
def test_the_options_that_settle_refusals(content, options, matrix):
    assert_reads_as(write("m", content), list("abc"), matrix, **options)


def test_duplicate_names_are_renamed_or_replaced():
    write("m", as_phylip(THREE, ["a", "a_2", "a"]))
    assert matrix_of("m", duplicate_names="rename")[0] == ["a", "a_2", "a_3"]
    assert matrix_of("m", names=str(write("list", "x y\nz\nw\n")))[0] == ["x y", "z", "w"]
    with pytest.raises(InputError, match="3 taxa but there are 2 names"):
        matrix_of("m", names=str(write("list", "x\ny\n")))


def test_percent_identity_in_a_triangle_is_refused():
    with pytest.raises(InputError, match="look like percent identity"):
        newick_of(write("m", "3\na\nb 99\nc 0 85.5"))
    for content in ("3\na\nb 99\nc 12 85", "2\na 0 99\nb 99 0"):
        newick_of(write("m", content), monitor := Monitor())
        assert monitor.warnings == []


@pytest.mark.parametrize(
    ("dtype", "condensed"),
    [*((dtype, False) for dtype in ("<f4", ">f8", "<f2", "u1", ">i4", "<i8")), (">f8", True)],
)
def test_arrays_of_any_type_in_any_container(dtype, condensed):
    matrix, names = np.round(noise(37) * 200), taxon_names(37)
    array = (squareform(matrix) if condensed else matrix).astype(dtype)
    np.save("c.npy", array)
    np.save("f.npy", np.asfortranarray(array))
    write("z.npy.gz", gzip.compress(Path("c.npy").read_bytes()))
    chunks = (10, 4)[: array.ndim]
    for name, storage in (
        ("plain.h5", {}),
        ("packed.h5", {"chunks": chunks, "compression": "gzip"}),
    ):
        with h5py.File(name, "w") as file:
            file.create_dataset("group/d", data=array, **storage)
    write("h5.gz", gzip.compress(Path("plain.h5").read_bytes()))
    for version in (2, 3):
        zarr.create_array(f"packed{version}.zarr", data=array, chunks=chunks, zarr_format=version)
        zarr.create_array(
            f"plain{version}.zarr",
            data=array,
            chunks=(10, 37)[: array.ndim],
            compressors=None,
            zarr_format=version,
        )
    sources = leftovers()
    write("list", "\n".join(names))
    newick = newick_of("c.npy", names="list")
    for source in sources:
        assert_reads_as(source, names, matrix, names="list")
        assert newick_of(source, names="list") == newick


def test_arrays_are_read_in_place_or_from_a_pipe_and_never_unpickled():
    np.save("m.npy", noise(9).astype(">f8"))
    write("m.npy.labels.txt", "\n".join(taxon_names(9)))
    done = ninja("tree", "m.npy")
    assert "read in place" in done.stderr
    piped = ninja("tree", "-", "--names", "m.npy.labels.txt", stdin=Path("m.npy").read_bytes())
    assert piped.stdout == done.stdout
    write("m.npy", Path("m.npy").read_bytes()[:-1])
    with pytest.raises(InputError, match="truncated"):
        matrix_of("m.npy")
    np.save("m.npy", np.array([[None]]), allow_pickle=True)
    with pytest.raises(InputError, match="holds object"):
        matrix_of("m.npy")


@pytest.mark.parametrize("output", ["m.csv", "m.tsv", "m.npy"])
def test_dist_converts_and_awkward_names_come_back(output):
    names = ["=1+1", "'=x", "-5", "@a", 'say "a", b;', "NA", "007", "a\tb", "菌株", "1e5"]
    write("list", "\n".join(names))
    done = ninja("dist", write("m", as_phylip(noise(10))), "--names", "list", "-o", output, "-q")
    assert_reads_as(output, names, noise(10))
    if output == "m.npy":
        assert np.array_equal(np.load(output), noise(10))
        return
    assert "4 names, such as '=1+1', begin like a formula" in done.stderr
    with open(output, newline="") as file:
        rows = list(csv.reader(file, delimiter="," if output == "m.csv" else "\t"))
    assert (
        rows[0][1:]
        == [row[0] for row in rows[1:]]
        == ["'" + name for name in names[:4]] + names[4:]
    )


def test_a_name_that_phylip_cannot_carry_is_refused():
    write("a.fa", as_fasta(["AC", "AG"]))
    done = ninja("dist", "a.fa", "--names", write("list", "a b\nc\n"), "-o", "m.phy", code=1)
    assert "'a b' holds a space" in done.stderr
    assert leftovers() == ["a.fa", "list"]


def test_format_overrides_the_content():
    write("m", "1 2 1\n1 3 2\n2 3 3\n")
    write("m.id", "x\ny\nz\n")
    with pytest.raises(InputError):
        matrix_of("m")
    assert_reads_as("m", list("123"), THREE, format="pairs")
