import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ninja_py.errors import InputError
from tests.formats.alignments.reading import ABC, records_of
from tests.helpers import write

NOTES = [
    "",
    "# Stacks v2.62;  Phylip sequential; January 01, 2024\n",
    "\nThese are from Brown et al. (1982),\nand were aligned by eye\n",
    "1\n((a,b),c);\n",
    "//end of file\n",
]


def as_phylip(records, is_interleaved, width, group, indent, padding):
    def lines_of(name, letters):
        rows = [letters[at : at + width] for at in range(0, len(letters), width)]
        rows = [" ".join(row[at : at + group] for at in range(0, len(row), group)) for row in rows]
        return [padding(name) + rows[0], *(indent + row for row in rows[1:])]

    lines = [lines_of(*record) for record in records]
    blocks = zip(*lines, strict=True) if is_interleaved else lines
    body = "".join(line + "\n" for block in blocks for line in block)
    return f"{len(records)} {len(records[0][1])}\n{body}"


@settings(max_examples=100)
@given(
    n=st.integers(1, 7),
    columns=st.sampled_from([20, 60, 65, 100, 120, 200]),
    is_interleaved=st.booleans(),
    width=st.sampled_from([30, 50, 60, 200]),
    group=st.sampled_from([3, 10, 200]),
    indent=st.sampled_from(["", " ", "\t", " " * 10, " " * 13]),
    naming=st.sampled_from(
        [
            ("s{}", "{:10}"), ("Genus sp{}", "{:10}"), ("sequence_{}", "{:10}"), ("s{}", "{}\t"),
            ("a_rather_long_name_{}", "{} "), ("A long name with spaces {}", "{}  "),
        ]
    ),
    notes=st.sampled_from(NOTES),
)  # fmt: skip
def test_every_layout(n, columns, is_interleaved, width, group, indent, naming, notes):
    draw = random.Random(n * columns)
    records = [(naming[0].format(i), "".join(draw.choices("ACGT-", k=columns))) for i in range(n)]
    text = as_phylip(records, is_interleaved, width, group, indent, naming[1].format)
    assert records_of(write("a", text + notes)) == records


@pytest.mark.parametrize(
    "content",
    [
        "3 4 G\nG 2 2 2\na\nACGT\nb\nAGGT\nc\nA-GA\n",
        "3 4 G\nG2\n1122\na  ACGT\nb  AGGT\nc  A-GA\n",
        "3 4\na\nAC   2\nGT   4\nb\nAG   2\nGT   4\nc\nA-   2\nGA   4\n",
        "3 4 I\na\nb\nc\n1\nAC\n.G\n.-\n3\nGT\n..\n.A\n",
        "3 4 GC\na  ACGT\nb  AGGT\nc  A-GA\n",
    ],
)
def test_pamls_options_and_counts_of_columns(content):
    assert records_of(write("a", content)) == ABC


def test_as_many_taxa_as_columns_is_not_a_matrix():
    assert records_of(write("a", "2 2\n1 AC\n2 AG\n")) == [("1", "AC"), ("2", "AG")]


@pytest.mark.parametrize(
    "content",
    [
        "2 4\na ACGT\nb ACGT\nc ACGT\n",
        "2 4\na ACGT\nb ACGT\nc ACG\n",
        "2 4\na ACGT\nb ACGT\n# The outgroup:\nc ACGT\n",
        "2 4\na ACGT\nb ACGT\n2 4\na ACGT\nb ACGT\n",
        "2 4\na ACGT\nb ACGT\n\nA\nC\n",
        "2 4\na AC\nb AC\n\nGT\nGT\n\nA\nC\n",
        "2 4\na ac\ngt\nb ac\ngt\nc ac\ngt\n",
        "2 4\na ACGT\nb ACGT\nc acgt\n",
        "2 4\nGenus one ACGT\nGenus two ACGT\nGenus tri ACGT\n",
    ],
)
def test_sequences_past_the_header_are_not_notes(content):
    with pytest.raises(InputError, match="but the header says 2 taxa"):
        records_of(write("a", content))


def test_site_patterns_are_refused():
    with pytest.raises(InputError, match="site patterns"):
        records_of(write("a", "2 3 P\na  ACG\nb  ACT\n\n50 20 1\n"))


def test_following_the_advice_on_two_readings():
    write("a", "2 3\nA C\nG T\nT A\nC G\n")
    with pytest.raises(InputError, match="--format phylip-sequential or phylip-interleaved"):
        records_of("a")
    assert records_of("a", format="phylip-sequential") == [("A", "CGT"), ("T", "ACG")]
    assert records_of("a", format="phylip-interleaved") == [("A", "CTA"), ("G", "TCG")]
