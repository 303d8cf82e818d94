import io

import pandas as pd
import pytest
import skbio
from Bio import Align, AlignIO, SeqIO
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord

import ninja_py
from ninja_py.errors import InputError
from tests.formats.alignments.reading import ABC, read, records_of
from tests.helpers import newick_of, write

FASTA = "".join(f">{name} strain {name}\n{letters}\n" for name, letters in ABC)
SOURCES = {
    "MultipleSeqAlignment": lambda: AlignIO.read(io.StringIO(FASTA), "fasta"),
    "Alignment": lambda: Align.read(io.StringIO(FASTA), "fasta"),
    "SeqRecords": lambda: list(SeqIO.parse(io.StringIO(FASTA), "fasta")),
    "TabularMSA": lambda: skbio.TabularMSA.read(io.StringIO(FASTA), constructor=skbio.DNA),
    "SeqIO.parse": lambda: SeqIO.parse(io.StringIO(FASTA), "fasta"),
    "SeqIO.to_dict": lambda: SeqIO.to_dict(SeqIO.parse(io.StringIO(FASTA), "fasta")),
    "TabularMSA with an index": lambda: skbio.TabularMSA.from_dict(
        {name: skbio.DNA(letters) for name, letters in ABC}
    ),
    "dict": lambda: dict(ABC),
    "dict of bytes": lambda: {name.encode(): letters.encode() for name, letters in ABC},
    "dict of Seq": lambda: {name: Seq(letters) for name, letters in ABC},
    "pairs": lambda: ABC,
    "Series": lambda: pd.Series(dict(ABC)),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_an_object_gives_the_tree_of_its_file(kind):
    assert records_of(SOURCES[kind]()) == ABC
    tree = ninja_py.build_tree(SOURCES[kind](), model="p")
    assert tree.newick().strip() == newick_of(write("a", FASTA), model="p").strip()


@pytest.mark.parametrize("kind", list(SOURCES)[:4])
def test_full_names(kind):
    assert records_of(SOURCES[kind](), full_names=True)[0][0] == "a strain a"


def test_the_alphabet_that_an_object_declares():
    assert read(skbio.TabularMSA([skbio.Protein("ACGT")], index=["a"]))[1] == "protein"
    record = SeqRecord(Seq("ACGT"), "a", annotations={"molecule_type": "protein"})
    assert (read([record])[1], read(dict(ABC))[1]) == ("protein", None)


@pytest.mark.parametrize("make", [skbio.DNA, Seq, lambda text: SeqRecord(Seq(text))])
def test_following_the_advice_on_sequences_without_names(make):
    sequences = [make(letters) for _, letters in ABC]
    with pytest.raises(InputError, match="no name; give them all with names="):
        ninja_py.build_tree(sequences)
    named = ninja_py.build_tree(sequences, names=[b"a", b"b", b"c"])
    assert named.newick() == ninja_py.build_tree(dict(ABC)).newick()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({}, "empty"),
        ({"a": "ACGT", "b": None}, "sequence 2 is of type NoneType"),
        ({"a": "ACGT", "b": "ACG"}, "not aligned"),
        ({b"\xff": "ACGT"}, "not UTF-8"),
    ],
)
def test_refusals(source, message):
    with pytest.raises(InputError, match=message):
        ninja_py.build_tree(source)
