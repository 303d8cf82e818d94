import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from ninja_py.distances.sequences.alphabets import GAP, SYMBOL_OF_BYTE, SYMBOLS
from ninja_py.distances.sequences.symbols import as_symbols, count_symbols
from ninja_py.errors import InputError
from ninja_py.matrices.passes import square_among
from ninja_py.monitor import Monitor
from ninja_py.registry.models import MODELS
from tests.distances import twin
from tests.helpers import as_fasta, leaves_of, matrix_of, newick_of, phylip, run_r, shared, write

LETTERS = {"dna": "ACGTacgu-NRY.?!", "protein": twin.AMINO_ACIDS + "acd-XBZ*"}
# Made-up letters may look like heterozygous calls.
AS_IT_IS = {"skip_ambiguous": True}
CORRECTED = [
    ("jc", "dna"), ("k2p", "dna"), ("tn93", "dna"), ("kimura", "protein"), ("scoredist", "protein")
]  # fmt: skip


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
    source = write("a.fa", as_fasta(sequences))
    ours = matrix_of(source, model=model, alphabet=alphabet, **AS_IT_IS, **options)[1]
    # Near saturation, tn93's float32 constants show.
    rtol = 1e-4 if model == "tn93" else 1e-5 if "gamma" in options else 2e-6
    np.testing.assert_allclose(
        ours, twin.distances(sequences, model, alphabet, options.get("gamma")), rtol=rtol, atol=1e-9
    )
    assert np.array_equal(ours, ours.T)
    return ours


@pytest.mark.parametrize(
    ("model", "alphabet"), [(m.name, m.data) for m in MODELS if m.data in ("dna", "protein")]
)
def test_every_kind_of_column_from_every_source_of_rows(model, alphabet):
    sequences = mutated(alphabet, 36, 500, 0)
    sequences += sequences[3:9]
    computed = assert_like_the_twin(sequences, model, alphabet, leaf_rows="computed")
    for options in ({"threads": 1}, {"store": "hdf5", "threads": 3}):
        assert np.array_equal(
            computed, matrix_of("a.fa", model=model, alphabet=alphabet, **AS_IT_IS, **options)[1]
        )


@pytest.mark.parametrize(
    ("model", "alphabet"), [(m.name, m.data) for m in MODELS if m.data in ("dna", "protein")]
)
@given(data=st.data(), columns=st.integers(1, 70))
def test_any_small_alignment(model, alphabet, data, columns):
    sequence = st.text(LETTERS[alphabet], min_size=columns, max_size=columns)
    sequences = ["A" * columns, *data.draw(st.lists(sequence, max_size=4))]
    # By chance, every column may vary.
    whole = {"constant_sites": 0} if (model, alphabet) in CORRECTED else {}
    assert_like_the_twin(sequences, model, alphabet, dots="gap", **whole)


@pytest.mark.parametrize(("model", "alphabet"), [("k2p", "dna"), ("scoredist", "protein")])
def test_rows_that_cross_several_tiles(model, alphabet):
    sequences = mutated(alphabet, 4500, 150, 1)
    matrix = matrix_of(write("a.fa", as_fasta(sequences)), leaf_rows="computed", **AS_IT_IS)[1]
    assert np.array_equal(matrix, matrix_of("a.fa", **AS_IT_IS)[1])
    for i, j in np.random.default_rng(0).integers(0, 4500, (300, 2)):
        expected = twin.distances([sequences[i], sequences[j]], model, alphabet)[0, 1]
        assert matrix[i, j] == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize(("model", "alphabet"), CORRECTED)
@pytest.mark.parametrize("gamma", [0.05, 0.7, 1000])
def test_gamma_is_the_formula(model, alphabet, gamma):
    assert_like_the_twin(mutated(alphabet, 12, 300, 2), model, alphabet, gamma=gamma)


@pytest.mark.parametrize("model", ["p", "count", "scaled", "onegap"])
def test_gamma_is_refused_without_a_correction(model):
    with pytest.raises(InputError, match=r"--gamma needs .* choose from jc, k2p, tn93"):
        matrix_of(write("a.fa", as_fasta(["ACGT", "ACGA"])), model=model, gamma=1)


@pytest.mark.parametrize("alphabet", ["dna", "protein"])
def test_the_distances_among_some_leaves_are_those_of_their_rows(alphabet):
    write("a.fa", as_fasta(mutated(alphabet, 150, 400, 3)))
    whole = matrix_of("a.fa", **AS_IT_IS)[1]
    with leaves_of("a.fa", leaf_rows="computed", **AS_IT_IS) as (_, leaves):
        for some in ([7], [0, 149], range(3, 150, 4)):
            some = np.array(some)
            assert np.array_equal(square_among(leaves.rows, some), whole[np.ix_(some, some)])


def test_one_change_in_a_genome_keeps_its_digits():
    genome = "ACGT" * 50_000
    assert_like_the_twin([genome, "G" + genome[1:], "C" + genome[1:]], "k2p", "dna")
    assert_like_the_twin([genome, "G" + genome[1:]], "k2p", "dna", gamma=0.5)


def test_the_worked_value_of_scoredist():
    assert twin.SCOREDIST["A", "R"] == pytest.approx(1.3109785)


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
        write("a.fa", as_fasta(["AAAA", "AAAG", "CCCC", "--NN"])),
        Monitor(on_note=notes.append),
        fragments="join",
    )
    assert sum("5 pairs" in note and "distance 3" in note for note in notes) == 1
    assert sum("No usable letter in 't3'" in note for note in notes) == 1


@pytest.mark.parametrize(
    ("sequences", "model"),
    [(["ACGTACNNNNNNR", "ACGAACNNNNNNS"], "k2p"), (["MKVLAAGICEQ", "MKVLSAGICDQ"], "scoredist")],
)
def test_the_alphabet_is_told_from_the_letters(sequences, model):
    write("a.fa", as_fasta(sequences))
    assert np.array_equal(matrix_of("a.fa")[1], matrix_of("a.fa", model=model)[1])


def test_a_model_for_the_other_alphabet_is_refused():
    with pytest.raises(InputError, match="k2p is not for protein"):
        matrix_of(write("a.fa", as_fasta(["MKVLEQ", "MKVLDQ"])), model="k2p")


@pytest.mark.parametrize(
    ("one", "other", "expected"),
    [
        ("AC--GT", "ACTTGA", 2 / 5),
        ("--ACGT", "TTACG-", 2 / 5),
        ("A-.-CC", "AT-TCC", 1 / 4),
        ("A--TTC", "AGG--C", 2 / 4),
        ("A-N-CC", "ATTTCC", 2 / 5),
        ("A-" + "-" * 200 + "-C", "AT" + "-" * 200 + "TC", 1 / 3),
    ],
    ids=lambda value: str(value)[:8],
)
def test_worked_examples_of_onegap(one, other, expected):
    matrix = matrix_of(write("a.fa", as_fasta([one, other])), model="onegap", alphabet="dna")[1]
    assert matrix[0, 1] == pytest.approx(expected)


def related(letters, n, columns, gaps):
    random = np.random.default_rng(5)
    weights = np.linspace(1, 2, len(letters))
    draw = lambda shape: random.choice(list(letters), shape, p=weights / weights.sum())  # noqa: E731
    rows = np.where(random.random((n, columns)) < 0.2, draw((n, columns)), draw(columns))
    rows[random.random(rows.shape) < gaps] = "-"
    return ["".join(row) for row in rows[[*range(n), 0, 0]]]


def test_dna_models_equal_apes():
    write("a.fa", as_fasta(related("ACGT", 12, 400, 0.05)))
    models = {"p": "raw", "count": "N", "jc": "JC69", "k2p": "K80", "tn93": "TN93"}
    run_r(
        'x <- read.dna("a.fa", "fasta")',
        *(
            f'write.csv(as.matrix(dist.dna(x, "{theirs}", pairwise.deletion=TRUE)), "{ours}.csv")'
            for ours, theirs in models.items()
        ),
    )
    for model in models:
        np.testing.assert_allclose(
            matrix_of("a.fa", model=model)[1], matrix_of(f"{model}.csv")[1], rtol=3e-6
        )


def test_gamma_equals_apes():
    write("a.fa", as_fasta(related("ACGT", 12, 400, 0.05)))
    models = {"jc": "JC69", "k2p": "K80", "tn93": "TN93"}
    cases = [(model, gamma) for model in models for gamma in (0.5, 2)]
    run_r(
        'x <- read.dna("a.fa", "fasta")',
        *(
            f'write.csv(as.matrix(dist.dna(x, "{models[model]}", gamma={gamma}, '
            f'pairwise.deletion=TRUE)), "{model}{gamma}.csv")'
            for model, gamma in cases
        ),
    )
    for model, gamma in cases:
        ours = matrix_of("a.fa", model=model, gamma=gamma)[1]
        np.testing.assert_allclose(ours, matrix_of(f"{model}{gamma}.csv")[1], rtol=3e-6)


def test_jukes_cantor_with_gamma_equals_dnadists():
    sequences = related("ACGT", 8, 300, 0)
    write("infile", "10 300\n" + "".join(f"sequence{i:02}{s}\n" for i, s in enumerate(sequences)))
    # It asks for the coefficient of variation, 1 / sqrt(alpha).
    phylip("dnadist", "D\nD\nG\nY\n0.5\n")
    ours = matrix_of("infile", model="jc", gamma=4)[1]
    np.testing.assert_allclose(ours, matrix_of("outfile")[1], atol=2e-6)


@pytest.mark.parametrize("lower", ["", "L\n"])
def test_dnadist_is_read_and_its_jukes_cantor_is_ours(lower):
    sequences = related("ACGT", 20, 300, 0)
    rows = [f"{f'sp. {i}':<10}{letters}\n" for i, letters in enumerate(sequences)]
    write("infile", f"22 300\n{''.join(rows)}")
    phylip("dnadist", f"D\nD\n{lower}Y\n")
    ours, theirs = matrix_of("infile", model="jc"), matrix_of("outfile")
    assert ours[0] == theirs[0] == [f"sp. {i}" for i in range(22)]
    np.testing.assert_allclose(ours[1], theirs[1], atol=2e-6)


def test_protdist_is_read_and_its_kimura_is_ours():
    sequences = related(twin.AMINO_ACIDS, 15, 200, 0.05)
    write("infile", "17 200\n" + "".join(f"protein{i:03}{s}\n" for i, s in enumerate(sequences)))
    phylip("protdist", "P\nP\nP\nY\n")
    ours, theirs = matrix_of("infile", model="kimura"), matrix_of("outfile")
    assert ours[0] == theirs[0]
    np.testing.assert_allclose(ours[1], theirs[1], atol=2e-6)


def test_counts_equal_those_of_snp_dists():
    ours = matrix_of(shared("public/snp-dists/good.aln"), model="count")
    for name in ("good.res", "good-c.res"):
        theirs = matrix_of(shared(f"public/snp-dists/{name}"))
        assert (ours[0], ours[1].tolist()) == (theirs[0], theirs[1].tolist())


@given(st.integers(0, 9000), st.sampled_from([b"ACGTN-", b"acgu.-", bytes(range(256))]))
@example(9000, b"A")
def test_symbols_and_their_counts_are_those_of_the_table(length, signs):
    letters = np.random.default_rng(length).choice(list(signs), length).astype(np.uint8).tobytes()
    expected = letters.translate(SYMBOL_OF_BYTE)
    assert as_symbols(letters) == expected
    rows = np.minimum(np.frombuffer(expected, np.uint8), GAP)[None]
    count_symbols(rows, counts := np.zeros((1, SYMBOLS), np.int64))
    assert np.array_equal(counts[0], np.bincount(rows[0], minlength=SYMBOLS))
