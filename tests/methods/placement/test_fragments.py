"""Taxa with little data are placed on the tree of the others."""

import json
import random
import re
import sys
from pathlib import Path

import numpy as np
import pytest

import ninja_py
from bench.simulate_genes import write_fasta
from bench.tree_scores import largest_clade_of, missed
from ninja_py.errors import InputError
from ninja_py.formats.trees.newick_reader import parse_tree
from ninja_py.monitor import Monitor
from ninja_py.tuning import Tuning
from tests.cli.in_process import ninja_here
from tests.helpers import as_fasta, edges, newick_of, ninja, shared, write
from tests.jobs.kills import kill_and_resume
from tests.jobs.test_resuming import stop
from tests.methods.placement.data import GAP, KINDS, gene, paths_of, saved


@pytest.mark.parametrize("kind", KINDS)
def test_fragments_do_little_harm_and_leave_the_backbone_as_it_is(kind):
    names, letters, cut, truth = gene()
    uncut = newick_of(saved(kind, names, letters))
    assert uncut == newick_of(saved(kind, names, letters), fragments="join")

    source, notes = saved(kind, names, cut), []
    placed = newick_of(source, monitor := Monitor(on_note=notes.append))
    assert missed(placed, truth) < missed(uncut, truth) + 0.2
    assert missed(newick_of(source, fragments="join"), truth) > 0.4
    assert monitor.counts["taxa_placed"] == 30 and not monitor.warnings
    assert "Placed:  30 with little data, on the tree of the other 60" in "".join(notes)

    backbone = newick_of(source, min_coverage=0.5)
    whole = parse_tree(backbone, "").names
    assert paths_of(placed, whole) == pytest.approx(paths_of(backbone, whole), rel=1e-5)
    assert {placed} == {newick_of(source, threads=threads) for threads in (1, 3)}


@pytest.mark.parametrize("model", ["k2p", "count", "p"])
def test_a_branch_is_as_long_as_the_model_would_have_it(model):
    letters = np.tile(np.random.default_rng(0).choice(list(b"ACGT"), 4000).astype(np.uint8), (6, 1))
    for taxon in range(6):
        own = np.s_[taxon:4000:200]
        letters[taxon, own] = np.where(letters[taxon, own] == ord("A"), ord("G"), ord("A"))
    letters[5, 1000:] = GAP
    newick = newick_of(write_fasta(Path("a.fa"), list("abcdef"), letters), model=model)
    lengths = edges(newick)
    assert lengths[frozenset("f")] == pytest.approx(lengths[frozenset("e")], rel=0.1)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "bionj"},
        {"method": "fnj"},
        {"method": "stc"},
        {"refine": "spr"},
        {"root": "midpoint"},
        {"negative": "keep"},
        {"collapse_identical": True},
        {"store": "zarr", "audit": 2},
        {"layout": "2n"},
        {"constant_sites": [500]},
        {"tuning": Tuning(fewest_sequences_for_edits=0, cost_of_edits=0.01)},
    ],
    ids=lambda options: next(iter(options)),
)
def test_it_works_with_other_options(options):
    names, _, cut, truth = gene()
    newick = newick_of(saved("dna", names, cut), **options)
    assert sorted(parse_tree(newick, "").names) == sorted(names)
    assert missed(newick, truth) < 0.3


def test_upgma_keeps_its_tips_level():
    names, _, cut, _ = gene()
    # A fragment that is far from all belongs above the root.
    cut[0, :300], cut[0, 300:] = np.random.default_rng(0).choice(list(b"ACGT"), 300), GAP
    tree = parse_tree(newick_of(saved("dna", names, cut), method="upgma"), "")
    depths = tree.depths()[: len(names)]
    assert depths == pytest.approx(depths[0], rel=1e-5)
    assert tree.parents[tree.names.index(names[0])] == tree.root


@pytest.mark.parametrize("collapse", [False, True])
def test_copies_of_a_fragment_hang_from_it_and_a_fragment_may_be_the_root(collapse):
    names, _, cut, _ = gene(30)
    fragment = int((cut == GAP).any(axis=1).argmax())
    source = saved("dna", [*names, "x", "y"], cut[[*range(30), fragment, fragment]])
    newick = newick_of(source, collapse_identical=collapse, root="x")
    assert not paths_of(newick, [names[fragment], "x", "y"]).any()


@pytest.mark.parametrize("kind", KINDS)
def test_replicates_place_their_fragments_too(kind):
    names, _, cut, truth = gene(45)
    source = saved(kind, names, cut)
    newick = newick_of(source, bootstrap=4, threads=1, keep_replicates="all.nwk")
    assert np.mean([missed(line, truth) for line in Path("all.nwk").read_text().split()]) < 0.4
    assert len(set(Path("all.nwk").read_text().split())) == 4
    assert np.nanmedian(parse_tree(newick, "").supports) >= 75
    assert ninja("tree", source, "--bootstrap", 4, "--threads", 2).stdout == newick


@pytest.mark.parametrize("kind", KINDS)
def test_a_taxon_with_no_data_is_left_out_and_named(kind):
    names, letters, _, _ = gene(12)
    expected = newick_of(saved(kind, names[2:], letters[2:]))
    letters[:2] = GAP
    assert newick_of(saved(kind, names, letters), monitor := Monitor()) == expected
    assert monitor.warnings == [f"Left out 2 taxa with no usable data: {names[0]!r}, {names[1]!r}"]


def test_so_is_a_fragment_that_overlaps_nobody():
    rows = ["ACGTACGTAC--", "ACGAACGTAC--", "ACGAACTTAC--", "CCGAACTTAC--"]
    expected = newick_of(write("a.fa", as_fasta(rows)))
    assert (
        newick_of(write("a.fa", as_fasta([*rows, "-" * 10 + "AC"])), monitor := Monitor())
        == expected
    )
    assert monitor.counts["taxa_left_out"] == 1


def halves(whole):
    """All but the first so many taxa have only one half of the sites or the other."""
    names, letters, _, truth = gene(60, 2400)
    letters[whole::2, :1200] = letters[whole + 1 :: 2, 1200:] = GAP
    return names, letters, truth


@pytest.mark.parametrize("kind", KINDS)
def test_groups_that_share_no_site_are_refused_by_name(kind):
    names, letters, _ = halves(0)
    with pytest.raises(InputError, match="no site in common") as refusal:
        newick_of(saved(kind, names, letters))
    assert repr(names[0]) in str(refusal.value) and repr(names[1]) in str(refusal.value)


@pytest.mark.parametrize("kind", KINDS)
def test_where_most_taxa_do_not_overlap_no_cap_is_joined(kind):
    names, letters, _ = halves(4)
    newick = newick_of(saved(kind, names, letters), monitor := Monitor())
    assert not monitor.warnings and monitor.counts["taxa_placed"] >= 28
    whole = newick_of(saved(kind, *gene(60, 2400)[:2]))
    assert paths_of(newick, names).max() < 1.5 * paths_of(whole, names).max()


def test_reads_that_tile_a_gene_are_placed_from_one_to_the_next():
    names, letters, _, _ = gene(80, 2000)
    for row, start in zip(letters, np.random.default_rng(0).integers(0, 1500, 80), strict=True):
        row[:start] = row[start + 500 :] = GAP
    newick = newick_of(saved("dna", names, letters), monitor := Monitor())
    assert not monitor.warnings and sorted(parse_tree(newick, "").names) == sorted(names)
    assert max(edges(newick).values()) < 1


def test_amplicons_of_one_region_form_no_clade():
    tree = ninja_py.build_tree(shared("partial/16s-amplicons.fa.xz"))
    for region in ("V1V2", "V3V4", "V4", "V6V8"):
        members = {name for name in tree.names if name.endswith(f"_{region}")}
        assert largest_clade_of(tree.newick(), members) <= 5
    assert not tree.warnings


@pytest.mark.parametrize("phase", ["joining", "refining", "placing"])
def test_a_stopped_job_goes_on(phase):
    names, _, cut, _ = gene()
    source, options = (
        saved("dna", names, cut),
        {"refine": "bnni", "tuning": Tuning(most_taxa_unsaved=0)},
    )
    expected = newick_of(source, **options)
    stop(source, phase, 1 if phase == "refining" else 5, **options)
    assert newick_of(source, monitor := Monitor(), **options) == expected
    assert ("joining" in monitor.seconds) == (phase == "joining")
    assert monitor.counts["taxa_placed"] == 30


def test_a_killed_job_goes_on():
    names, _, cut, _ = gene(600, 400)
    source = saved("dna", names, cut)
    options = ["--workdir", "t.nwk.ninja-work"]
    kills = kill_and_resume(source, options, newick_of(source), random.Random(1), ["placing"], 2)
    assert kills["placing"]


def test_parts_give_the_same_tree():
    names, _, cut, _ = gene()
    job = saved("dna", names, cut), "--bootstrap", 2, "--store", "zarr"
    expected = ninja_here("tree", *job, "--threads", 1).stdout
    parts = ninja_here("plan", *job, "--parts", 2, "-o", "t.nwk").stdout.splitlines()
    assert [line.split()[1] for line in parts].count("distances") == 2
    for line in parts[::-1]:
        ninja_here("part", "t.nwk.ninja-work", line.split()[0], "--threads", 1)
    ninja_here("finish", "t.nwk.ninja-work")
    assert Path("t.nwk").read_text() == expected


def test_the_report_counts_them_and_the_classic_command_joins():
    names, _, cut, _ = gene(30)
    ninja_here("tree", saved("dna", names, cut), "--report", "r.json")
    report = json.loads(Path("r.json").read_text())
    assert (report["taxa"], report["counts"]["taxa_placed"]) == (30, 10)
    classic = [Path(sys.executable).with_name("ninja-py-classic")]
    theirs = ninja("a.fa", command=classic).stdout
    assert set(edges(theirs)) == set(edges(newick_of("a.fa", fragments="join")))


@pytest.mark.parametrize("kind", ["profiles", "dna"])
def test_a_poor_sample_merges_no_outbreaks(kind):
    letters = np.tile(np.random.default_rng(0).choice(list(b"ACG"), 200).astype(np.uint8), (9, 1))
    names = ["a1", "a2", "b1", "b2", "between", "twin", "near", "far", "blank"]
    letters[2:4, :20] = letters[1, 30] = letters[3, 31] = letters[7, 50:90] = ord("T")
    letters[4:6, :40] = letters[6:8, 100:140] = letters[8] = GAP
    job = "cluster", saved(kind, names, letters), "--model", "count", "--cutoff", 2

    def clusters(done):
        found = {}
        for number, name in map(str.split, done.stdout.splitlines()):
            found.setdefault(number, []).append(name)
        return list(map(" ".join, found.values()))

    done = ninja_here(*job)
    assert clusters(done) == ["a1 a2 near", "b1 b2", "between", "twin", "far", "blank"]
    assert re.findall("Warning.*: (.*)", done.stderr) == ["'between', 'twin', 'far', 'blank'"]
    assert clusters(ninja_here(*job, "--fragments", "join"))[0].startswith("a1 a2 b1 b2")
