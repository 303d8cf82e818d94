"""Alignments that cannot bear their model: each warning and refusal, and that its remedy works."""

import re
from pathlib import Path

import numpy as np
import pytest

import ninja_py
from ninja_py.errors import InputError, Interrupted
from ninja_py.jobs.request import Request
from ninja_py.monitor import Monitor
from ninja_py.options import Options
from ninja_py.pipeline.dist import run_dist
from ninja_py.pipeline.tree import run_tree
from ninja_py.scheduling.parts import run_finish, run_part, run_plan
from ninja_py.tools.clustering import Wanted, run_cluster
from tests.distances.test_distances import related
from tests.distances.twin import AMINO_ACIDS
from tests.helpers import (
    as_fasta,
    edges,
    leaves_of,
    matrix_of,
    newick_of,
    ninja,
    shared,
    thorough,
    write,
)

TROUBLE = Path(__file__).parent / "trouble"
FRAGMENTS, VARIABLE_SITES = TROUBLE / "fragments.fa", TROUBLE / "variable-sites-only.fa"


def warnings_of(source, **options):
    """Here and in `request_for`, fragments are joined."""
    newick_of(source, monitor := Monitor(), fragments="join", **options)
    return monitor.warnings


def request_for(command, source, output, **options):
    return Request(
        command, str(source), Path(output), Options(fragments="join", **options), Path("work")
    )


def clusters_of(source, cutoff, monitor=None, **options):
    request = request_for("cluster", source, "clusters.tsv", **options)
    return run_cluster(request, monitor or Monitor(), Wanted([cutoff])).levels[0].clusters.tolist()


def sequences_in(path):
    words = Path(path).read_text().split()
    return dict(zip((name[1:] for name in words[::2]), words[1::2], strict=True))


def splits(newick):
    return {side for side, length in edges(newick).items() if length > 1e-9}


def test_capped_pairs_get_their_share_their_taxa_their_cause_and_a_remedy():
    (warning,) = ninja_py.build_tree(FRAGMENTS, fragments="join").warnings
    assert warning.startswith("16 pairs of distinct taxa (2.1%) got the distance 3")
    assert "'s0', 's5'" in warning
    assert warning.endswith("Leave them out with --min-coverage 0.6")
    assert warning in " ".join(
        ninja("tree", FRAGMENTS, "--quiet", "--fragments=join").stderr.split()
    )


@pytest.mark.parametrize("options", [{}, {"leaf_rows": "computed"}, {"store": "zarr"}])
def test_every_command_gives_the_same_warning(options):
    expected = warnings_of(FRAGMENTS)
    assert warnings_of(FRAGMENTS, **options, bootstrap=2) == expected
    run_dist(request_for("dist", FRAGMENTS, "m.zarr" if options else "m.tsv"), writing := Monitor())
    clusters_of(FRAGMENTS, 0.01, clustering := Monitor())
    assert writing.warnings == clustering.warnings == expected


def test_rows_that_parts_stored_are_reported_by_the_join_and_again_by_finish():
    request = request_for("tree", FRAGMENTS, "t.nwk", store="zarr")
    monitors = [Monitor() for _ in run_plan(request, Monitor(), 3).all]
    for number, monitor in enumerate(monitors, 1):
        run_part(request, number, monitor)
    run_finish(request, finishing := Monitor())
    assert len(monitors) == 4
    assert monitors[-1].warnings == finishing.warnings == warnings_of(FRAGMENTS)


@pytest.mark.parametrize("options", [{"leaf_rows": "computed"}, {"store": "zarr"}])
def test_a_resumed_job_reports_the_pairs_of_rows_that_it_never_computed(options):
    def stop_at_the_joins(progress):
        if progress.phase == "joining":
            stopped.stop_requested = True

    request = request_for("tree", FRAGMENTS, "t.nwk", **options)
    with pytest.raises(Interrupted):
        run_tree(request, stopped := Monitor(stop_at_the_joins))
    run_tree(request, resumed := Monitor())
    assert resumed.counts["joins_resumed"]
    assert resumed.warnings == warnings_of(FRAGMENTS)


def test_min_coverage_lists_those_left_out_and_equals_the_alignment_without_them():
    gone = [f"s{i}" for i in range(0, 40, 5)]
    kept = {name: each for name, each in sequences_in(FRAGMENTS).items() if name not in gone}
    write("kept.fa", as_fasta(kept.values(), kept))
    options = {"model": "tn93", "bootstrap": 3}
    tree = newick_of(FRAGMENTS, monitor := Monitor(), min_coverage=0.6, **options)
    assert tree == newick_of("kept.fa", **options)
    (warning,) = monitor.warnings
    assert re.findall(r"'(\w+)'", warning) == gone[:5] and list(monitor.left_out) == gone
    assert "left out 8 of 40" in warning


def test_min_coverage_keeps_a_sequence_at_the_threshold_and_cannot_leave_nothing():
    write("a.fa", as_fasta(["ACGTACG---", "ACGTACNNNN", "ACGTACGA--", "ACGTACG---"]))
    assert matrix_of("a.fa", min_coverage=0.7)[0] == ["t0", "t2", "t3"]
    with pytest.raises(InputError, match=r"leaves nothing.*'t2', has data at 80.0%"):
        matrix_of("a.fa", min_coverage=0.9)


def test_the_coverage_advised_is_relative_to_a_gappy_alignment():
    padded = {name: each + "-" * 4000 for name, each in sequences_in(FRAGMENTS).items()}
    (warning,) = warnings_of(write("a.fa", as_fasta(padded.values(), padded)))
    advised = float(warning.split()[-1])
    assert newick_of("a.fa", min_coverage=advised) == newick_of(FRAGMENTS, min_coverage=0.6)


def test_under_count_a_pair_with_no_shared_column_is_never_close():
    monitor = Monitor()
    assert clusters_of(TROUBLE / "no-overlap.fa", 2, monitor, model="count") == [0, 0, 1, 1]
    assert any("'A_left'" in each and "look closer" in each for each in monitor.warnings)
    assert any(each.startswith("1 pair ") and "distance 21" in each for each in monitor.warnings)


def test_failed_samples_join_no_cluster_and_not_each_other():
    write("a.fa", as_fasta(["AAAAAA", "NNNNNN", "AAAAAC", "CCCCCC", "NNNNNN"]))
    assert clusters_of("a.fa", 2, model="count") == [0, 1, 0, 2, 3]
    assert warnings_of("a.fa", model="count")[0].endswith("--min-coverage 0.6")
    assert matrix_of("a.fa", model="count", min_coverage=0.6)[0] == ["t0", "t2", "t3"]


def family_with(strangers):
    """200 related proteins, and then these."""
    family = related(AMINO_ACIDS, 200, 100, 0)[:200]
    return write("a.fa", as_fasta([*family, *strangers]))


def test_a_few_capped_pairs_in_a_large_family_get_a_note():
    member = related(AMINO_ACIDS, 200, 100, 0)[0]
    family_with([member[:50] + "-" * 50, "-" * 50 + member[50:]])
    newick_of("a.fa", monitor := Monitor(on_note=(notes := []).append), fragments="join")
    assert not monitor.warnings
    assert sum(note.startswith("1 pair of distinct taxa (0.0049%)") for note in notes) == 1


def test_one_stranger_in_a_large_family_is_named():
    (warning,) = warnings_of(family_with(["W" * 100]))
    assert "The worst are 't200', with up to 100%" in warning
    assert "unrelated" in warning


def test_in_dna_even_one_pair_of_fragments_gets_a_warning():
    family = related("ACGT", 200, 100, 0)
    halves = [family[0][:50] + "N" * 50, "N" * 50 + family[0][50:]]
    (warning,) = warnings_of(write("a.fa", as_fasta(family + halves)))
    assert "The worst are 't202', 't203'" in warning
    assert newick_of("a.fa", min_coverage=0.6) == newick_of(write("b.fa", as_fasta(family)))


def test_a_gamma_that_caps_pairs_is_blamed():
    write("a.fa", as_fasta(related("ACGT", 10, 300, 0)))
    assert "--gamma stretches" in warnings_of("a.fa", gamma=0.05)[0]
    assert not warnings_of("a.fa", gamma=1)


@pytest.mark.parametrize("model", ["p", "count", "scaled", "jc", "k2p", "tn93"])
def test_constant_sites_equal_the_columns_put_back(model):
    sequences = related("ACGT", 14, 200, 0.1)
    constant = "A" * 300 + "C" * 7 + "T" * 1000
    write("short.fa", as_fasta(sequences))
    write("whole.fa", as_fasta([each + constant for each in sequences]))
    short = {"model": model, "constant_sites": "300,7,0,1000"}
    assert np.array_equal(matrix_of("short.fa", **short)[1], matrix_of("whole.fa", model=model)[1])
    if model in ("scaled", "k2p", "tn93"):
        whole = newick_of("whole.fa", model=model, bootstrap=8)
        assert newick_of("short.fa", **short, bootstrap=8) == whole


@pytest.mark.thorough
def test_one_count_of_constant_sites_serves_for_protein_and_for_replicates_that_draw_no_other():
    sequences = ["ME", "LE", "LQ", "MF", "IF"]
    write("short.fa", as_fasta(sequences))
    write("whole.fa", as_fasta([each + "W" * 300_000 for each in sequences]))
    whole = newick_of("whole.fa", bootstrap=25, threads=1)
    assert newick_of("short.fa", constant_sites=300_000, bootstrap=25, threads=1) == whole


def test_tn93_asks_for_the_bases_of_the_constant_sites():
    with pytest.raises(InputError, match="--constant-sites A,C,G,T"):
        matrix_of(VARIABLE_SITES, model="tn93", constant_sites=10**6)
    assert not warnings_of(VARIABLE_SITES, model="tn93", constant_sites=[250_000] * 4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"model": "onegap", "constant_sites": 5}, "runs of gaps"),
        ({"alphabet": "protein", "constant_sites": "1,2,3,4"}, "one count"),
        ({"constant_sites": 3 * 10**9}, "over the limit"),
    ],
)
def test_constant_sites_that_cannot_be_honoured_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        matrix_of(VARIABLE_SITES, **options)


def test_only_the_options_that_were_given_change_the_digest():
    def digest(**options):
        with leaves_of(FRAGMENTS, **options) as (source, _):
            return source.digest

    assert digest() == "alignment-k2p-258a8bedc27a10f7707c6dbb823ba23a"
    changes = [{}, {"gamma": 1}, {"gamma": 2}, {"constant_sites": 9}, {"min_coverage": 0.6}]
    assert len({digest(**each) for each in changes}) == len(changes)
    assert digest(gamma=1) == digest(gamma=1.0)


def test_copies_of_a_failed_sample_are_one_sequence_unless_differences_are_counted():
    write("a.fa", as_fasta(["NNNN", "ACGT", "NNNN", "ACGA", "----", "ACGT", "----", "TCGA"]))
    for model, distinct in (("k2p", 5), ("count", 7), ("scaled", 7)):
        with leaves_of("a.fa", model=model) as (source, _):
            assert source.size.distinct == distinct


def test_heterozygous_calls_are_asked_about_although_they_are_few_among_the_letters():
    rows = np.tile(list("ACGT" * 2500), (8, 1))
    random = np.random.default_rng(0)
    for letter in "GR":
        rows[random.integers(0, 8, 30), 4 * random.integers(0, 2500, 30)] = letter
    text = as_fasta(map("".join, rows), list("abcdefgh"))
    with pytest.raises(InputError, match=r"30 letters are ambiguity codes.*--skip-ambiguous"):
        matrix_of(write("a.fa", text))
    tree = newick_of("a.fa", monitor := Monitor(), skip_ambiguous=True)
    assert (tree, monitor.warnings) == (newick_of(write("b.fa", text.replace("R", "N"))), [])


def test_peptides_that_pass_for_dna_are_doubted():
    with pytest.raises(InputError, match="--alphabet protein"):
        matrix_of(TROUBLE / "peptides.fa")
    tree = newick_of(TROUBLE / "peptides.fa", monitor := Monitor(), alphabet="protein")
    assert frozenset("cd") in splits(tree)
    assert not monitor.warnings


def test_dna_with_stray_letters_that_passes_for_protein_is_doubted():
    sequences = related("ACGT", 6, 80, 0)
    write("a.fa", as_fasta([each + "O" * 20 for each in sequences]))
    with pytest.raises(InputError, match="--alphabet dna"):
        matrix_of("a.fa")
    assert newick_of("a.fa", alphabet="dna") == newick_of(write("b.fa", as_fasta(sequences)))


@pytest.mark.parametrize(("letters", "is_doubted"), [("ASGT", False), ("ACGT", True)])
def test_the_alphabet_that_a_file_declares_comes_before_the_guess(letters, is_doubted):
    sequences = related(letters, 4, 60, 0)
    rows = "".join(f"t{i} {each}\n" for i, each in enumerate(sequences))
    head = "#NEXUS\nBEGIN DATA; DIMENSIONS NTAX=6 NCHAR=60; FORMAT DATATYPE=PROTEIN;\nMATRIX\n"
    write("a.nex", f"{head}{rows};\nEND;\n")
    write("a.fa", as_fasta(sequences))
    if is_doubted:
        with pytest.raises(InputError, match=r"says that it holds protein.*--alphabet dna"):
            matrix_of("a.nex")
    else:
        assert newick_of("a.nex") == newick_of("a.fa", alphabet="protein")
    as_dna = {"alphabet": "dna", "skip_ambiguous": True}
    assert newick_of("a.nex", **as_dna) == newick_of("a.fa", **as_dna)


@pytest.mark.parametrize(
    "name",
    [
        "real/purine-riboswitch.sto.gz",
        "public/ninja/PF08271_seed.txt",
        "public/rapidnj/LGT_70.fa",
        *map(thorough, ["real/lactamase.fa.gz", "real/16s-gold.fa.xz", "real/flu-h3.fa.gz"]),
        *map(thorough, ["real/pdz.fa.gz", "real/sarscov2-genomes.fa.xz"]),
    ],
)
def test_good_alignments_get_no_warning(name):
    assert not warnings_of(shared(name), collapse_identical=True)


@pytest.mark.thorough
def test_the_remedies_for_saturation_give_better_trees():
    path = shared("truth/1000M1-R3.fa.xz")
    truth = set(edges(shared("truth/1000M1-R3.true.nwk").read_text()))
    steps = [{}, {"model": "jc"}, {"model": "jc", "refine": "bnni"}]
    trees = [ninja_py.build_tree(path, **options) for options in steps]
    assert "--model jc" in trees[0].warnings[0]
    missed = [len(truth - set(edges(tree.newick()))) for tree in trees]
    assert missed[0] > missed[1] + 20 > missed[2] + 40


def test_under_jc_saturation_is_met_with_refinement():
    (warning,) = warnings_of(
        write("a.fa", as_fasta(["AAAAA", "AAAAC", "CCCCG"])), model="jc", constant_sites=0
    )
    assert "--refine bnni" in warning
