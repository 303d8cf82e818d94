import io
import random

import pytest
from Bio import AlignIO
from hypothesis import given
from hypothesis import strategies as st

from ninja_py.errors import InputError
from tests.formats.alignments.reading import records_of
from tests.helpers import as_fasta, matrix_of, shared, write


@pytest.mark.parametrize(
    "kind",
    ["fasta", "stockholm", "clustal", "nexus", "phylip", "phylip-relaxed", "phylip-sequential"],
)
@given(
    n=st.integers(1, 9),
    columns=st.sampled_from([1, 9, 50, 131, 1100]),
    memory=st.sampled_from([50, 1 << 20]),
)
def test_what_biopython_writes(kind, n, columns, memory):
    draw = random.Random(n * columns)
    names = [
        f"seq{i}" + "_abcdefghijkl"[: draw.randint(0, 12 if "relaxed" in kind else 6)]
        for i in range(n)
    ]
    sequences = ["".join(draw.choices("ACGT-N", k=columns)) for _ in names]
    AlignIO.convert(io.StringIO(as_fasta(sequences, names)), "fasta", "a", kind, "DNA")
    assert records_of("a", memory) == list(zip(names, sequences, strict=True))


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("biopython/globins45.ali", "stockholm"), ("biopython/simple.sth", "stockholm"),
        ("biopython/interlaced.phy", "phylip"), ("biopython/msa.phy", "phylip"),
        ("biopython/one.dat", "phylip"), ("biopython/reference_dna2.phy", "phylip"),
        ("biopython/opuntia.aln", "clustal"), ("biopython/test_Nexus_input.nex", "nexus"),
        ("decenttree/example.phy", "phylip-relaxed"), ("rapidnj/PF15224_full.fa", "fasta"),
    ],
)  # fmt: skip
def test_other_projects_files_are_read_as_biopython_reads_them(name, kind):
    path = shared(f"public/{name}")
    theirs = [(record.id, str(record.seq).replace("?", "-")) for record in AlignIO.read(path, kind)]
    assert [(name, text.replace(".", "-")) for name, text in records_of(path)] == theirs


def test_names_repeated_in_every_block():
    plain = records_of(shared("public/decenttree/example.phy"))
    repeated = records_of(shared("public/decenttree/interleaved_example.phy"))
    assert repeated == [(name, letters.replace("-", "N")) for name, letters in plain]


@pytest.mark.parametrize(
    "content",
    [
        ">a\nACGT\n>b\nAccGGTt\n>c\nA-GA\n",
        ">ss_pred\nHHCC\n>a\ntACGT\n>b\nAGG..Tt\n>c\nA-GA\n",
        "3 4\na AC\nGT\nb A\nGG\nT\nc\nA-GA\n",
        " 3 4 I\r\n\r\na  AC\r\nb  AG\r\nc  A-\r\nGT\r\nGT\r\nGA\r\n",
        "MUSCLE (3.8) multiple sequence alignment\n\na AC 2\nb AG 2\nc A- 1\n  *\n"
        "\na GT\nb GT\nc GA\n",
        "#nexus\nbegin taxa; dimensions ntax=3; end; begin characters; dimensions nchar=4;\n"
        "format matchchar=. gap=#; matrix a AC\nGT\n'b' .G[x;\n]..\nc .#.A; end;",
        "#NEXUS\nBegin Data;Dimensions NChar = 4;Format Interleave;\n"
        "Matrix\na AC\nb AG\nc A{AG}\na GT\nb GT\nc GA\n;",
    ],
)
def test_variations(content):
    found = [(name, letters.replace("?", "-")) for name, letters in records_of(write("a", content))]
    assert found == [("a", "ACGT"), ("b", "AGGT"), ("c", "A-GA")]


def test_insertions_that_first_appear_far_down():
    records = records_of(write("a", as_fasta(["ACGT" * 500] * 2500 + ["ACGTtt" * 500])))
    assert {letters for _, letters in records} == {"ACGT" * 500}


def test_aligned_lower_case_counts_unless_the_format_says_otherwise():
    write("a", ">a\nAcGT\n>b\nA.GT\n")
    assert records_of("a") == [("a", "AcGT"), ("b", "A.GT")]
    assert records_of("a", format="a3m") == [("a", "AGT"), ("b", "AGT")]


@pytest.mark.parametrize("sequences", [["MKLEQ*", "MKLDQ"], ["MKLEQ", "MKLDQ*"]])
def test_a_star_ends_a_protein(sequences):
    assert matrix_of(write("a", as_fasta(sequences)), model="count")[1][0, 1] == 1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# STOCKHOLM 1.0\na ACGT\nb ACGT\n", "truncated"),
        ("# STOCKHOLM 1.0\na ACGT\n//\n# STOCKHOLM 1.0\na AC\n//\n", "line 4: there is more"),
        ("# STOCKHOLM 1.0\na ACGT\na ACGA\n//\n", "duplicate name 'a'"),
        ("CLUSTAL W\n\na AC\nb AC\n\na GT\n", "not aligned"),
        ("3 4\na ACGT\nb ACGT\n", "ends after 2 sequences"),
        ("2 4\nalpha_long1 ACGT\nbeta_longer ACG\n", "line 3: 'beta_longer' has 3 letters"),
        ("2 4\na AC\nb AC\n\nGT\nG\n", "truncated"),
        ("2 3\nA C\nG T\nT A\nC G\n", "more than one way"),
        ("#NEXUS\nbegin trees; end;", "no DATA or CHARACTERS block"),
        ("#NEXUS\nbegin data; dimensions ntax=2 nchar=2; matrix\na AC\nb AC\n", "truncated"),
        ("#NEXUS\nbegin data; dimensions ntax=3 nchar=2; matrix\na AC\nb AC\n;", "NTAX is 3"),
        ("#NEXUS\nbegin data; format transpose; matrix\n", "transposed"),
        (">a\nACGTACGT\n>b\nacgt\n", "not aligned"),
    ],
)
def test_refusals(content, message):
    with pytest.raises(InputError, match=message):
        matrix_of(write("a", content))
