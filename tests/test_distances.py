import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ninja_py.distances.models import MODELS
from ninja_py.errors import InputError
from ninja_py.monitor import Monitor
from tests import plain
from tests.helpers import as_fasta, matrix_of, newick_of, shared, write

LETTERS = {"dna": "ACGTacgu-NRY.?", "protein": plain.AMINO_ACIDS + "acd-XBZ*"}


def mutated(alphabet, n, columns, seed):
    """Columns that are constant, nearly so and all different, with and without gaps."""
    random = np.random.default_rng(seed)
    letters = np.array(list(LETTERS[alphabet]))
    core = 4 if alphabet == "dna" else 20
    rates = random.choice([0, 0.02, 0.04, 0.3, 0.6], columns)
    choices = random.choice([core, core, len(letters)], columns)
    codes = random.integers(0, choices, (n, columns))
    codes = np.where(random.random((n, columns)) < rates, codes, codes[0])
    return ["".join(row) for row in letters[codes]]


def assert_like_the_twin(sequences, model, alphabet, **options):
    ours = matrix_of(write("a.fa", as_fasta(sequences)), model=model, alphabet=alphabet, **options)[
        1
    ]
    np.testing.assert_allclose(
        ours, plain.distances(sequences, model, alphabet), rtol=2e-6, atol=1e-9
    )
    assert np.array_equal(ours, ours.T)
    return ours


@pytest.mark.parametrize(("model", "alphabet"), MODELS)
def test_every_kind_of_column_from_every_source_of_rows(model, alphabet):
    sequences = mutated(alphabet, 50, 700, 0)
    sequences += sequences[3:9]
    computed = assert_like_the_twin(sequences, model, alphabet, leaf_rows="computed")
    for options in ({"threads": 1}, {"store": "hdf5", "threads": 3}):
        assert np.array_equal(
            computed, matrix_of("a.fa", model=model, alphabet=alphabet, **options)[1]
        )


@pytest.mark.parametrize(("model", "alphabet"), MODELS)
@given(data=st.data(), columns=st.integers(1, 70))
def test_any_small_alignment(model, alphabet, data, columns):
    sequence = st.text(LETTERS[alphabet], min_size=columns, max_size=columns)
    sequences = ["A" * columns, *data.draw(st.lists(sequence, max_size=4))]
    assert_like_the_twin(sequences, model, alphabet)


@pytest.mark.parametrize(("model", "alphabet"), [("k2p", "dna"), ("scoredist", "protein")])
def test_rows_that_cross_several_tiles(model, alphabet):
    sequences = mutated(alphabet, 4500, 150, 1)
    matrix = matrix_of(write("a.fa", as_fasta(sequences)), leaf_rows="computed")[1]
    assert np.array_equal(matrix, matrix_of("a.fa")[1])
    for i, j in np.random.default_rng(0).integers(0, 4500, (300, 2)):
        expected = plain.distances([sequences[i], sequences[j]], model, alphabet)[0, 1]
        assert matrix[i, j] == pytest.approx(expected, rel=2e-6)


def test_one_change_in_a_genome_keeps_its_digits():
    genome = "ACGT" * 250_000
    assert_like_the_twin([genome, "G" + genome[1:], "C" + genome[1:]], "k2p", "dna")


def test_the_worked_value_of_scoredist():
    assert plain.SCOREDIST["A", "R"] == pytest.approx(1.3109785)


@pytest.mark.parametrize(
    ("alignment", "expected"),
    [
        ("ninja/PF08271_seed.txt", "ninja/PF08271_seed.scoredist45.expected"),
        ("rapidnj/LGT_70.fa", "rapidnj/LGT_70.k2p.expected"),
    ],
)
def test_the_matrices_that_ninja_printed(alignment, expected):
    names, ours = matrix_of(shared(f"public/{alignment}"))
    rows = [line.split() for line in shared(f"public/{expected}").read_text().splitlines()[1:]]
    assert names == [row[0] for row in rows]
    np.testing.assert_allclose(ours, np.array([row[1:] for row in rows], float), atol=1e-5)


def test_capped_pairs_and_blank_sequences_are_mentioned_once():
    notes = []
    newick_of(
        write("a.fa", as_fasta(["AAAA", "AAAG", "CCCC", "--NN"])), Monitor(on_note=notes.append)
    )
    assert sum("5 pairs" in note and "distance 3" in note for note in notes) == 1
    assert sum("No usable letter in 't3'" in note for note in notes) == 1


@pytest.mark.parametrize(
    ("sequences", "model"),
    [(["ACGTNNNNNNRYKM", "ACGANNNNNNSWBD"], "k2p"), (["MKVLAAGICEQ", "MKVLSAGICDQ"], "scoredist")],
)
def test_the_alphabet_is_told_from_the_letters(sequences, model):
    write("a.fa", as_fasta(sequences))
    assert np.array_equal(matrix_of("a.fa")[1], matrix_of("a.fa", model=model)[1])


def test_a_model_for_the_other_alphabet_is_refused():
    with pytest.raises(InputError, match="k2p is not for protein"):
        matrix_of(write("a.fa", as_fasta(["MKVLEQ", "MKVLDQ"])), model="k2p")
