"""`--refine ml` and `--support local`, as users run them."""

import json
import platform
import random
import re
from pathlib import Path

import numpy as np
import pytest

from bench.simulate_genes import gamma_gene, protein_family, write_fasta
from bench.tree_scores import missed
from ninja_py.errors import InputError, OptionError, StaleWork
from ninja_py.formats.trees.newick_reader import parse_tree
from ninja_py.monitor import Monitor
from ninja_py.tuning import Tuning
from tests.cli.in_process import ninja_here
from tests.helpers import as_fasta, as_phylip, edges, first_run, newick_of, ninja, noise, write
from tests.jobs.kills import kill_and_resume
from tests.jobs.test_memory_bound import assert_within
from tests.jobs.test_resuming import stop
from tests.methods.placement.data import gene, paths_of, saved

SAVED = Tuning(most_taxa_unsaved=0)


def simulated_gene(taxa=300, columns=500, make=gamma_gene):
    names, letters, truth = make(taxa, columns, 1)
    return str(write_fasta(Path("a.fa"), names, letters)), truth


@pytest.mark.parametrize(("make", "columns"), [(gamma_gene, 800), (protein_family, 200)])
def test_it_finds_more_true_splits_than_spr_and_their_lengths(make, columns):
    source, truth = simulated_gene(400, columns, make)
    newick = newick_of(source, monitor := Monitor(), refine="ml")
    assert missed(newick, truth) < missed(newick_of(source, refine="spr"), truth) - 0.01
    stretch = 3 if make is protein_family else 1
    true_length = stretch * np.nansum(parse_tree(truth, "").lengths)
    assert np.nansum(parse_tree(newick, "").lengths) == pytest.approx(true_length, rel=0.15)
    assert not monitor.warnings
    assert newick == newick_of(source, refine="ml", threads=3, store="zarr")


def test_the_report_has_the_model_that_made_the_data():
    ninja("tree", simulated_gene()[0], "--refine", "ml", "--report", "r.json")
    found = json.loads(Path("r.json").read_text())["likelihood"]
    expected = {"AC": 1, "AG": 4, "AT": 1, "CG": 1, "CT": 4, "GT": 1}
    assert found["exchangeabilities"] == pytest.approx(expected, rel=0.35)
    assert found["frequencies"] == pytest.approx(dict.fromkeys("ACGT", 0.25), abs=0.04)
    rates = np.repeat(*zip(*(each.values() for each in found["rates"]), strict=True))
    assert (len(rates), rates.mean()) == (500, pytest.approx(1, abs=0.001))
    # That of a gamma distribution of shape 0.5.
    assert rates.var() == pytest.approx(2, rel=0.3)
    assert found["log_likelihood_at_the_start"] < found["log_likelihood"] < 0


def test_fragments_are_refined_too():
    names, _, cut, truth = gene(240)
    source = saved("dna", names, cut)
    newick = newick_of(source, refine="ml")
    assert missed(newick, truth) < missed(newick_of(source, refine="spr"), truth)


def test_it_works_from_a_start_tree_that_lacks_some_taxa():
    names, letters, _, truth = gene()
    write("start.nwk", newick_of(saved("dna", names[:70], letters[:70])))
    newick = newick_of(saved("dna", names, letters), refine="ml", start_tree="start.nwk")
    assert missed(newick, truth) <= missed(newick_of("a.fa", refine="ml"), truth) + 0.03


def variable_sites():
    """Of close relatives, and the counts of the constant ones."""
    names, letters, _ = gamma_gene(60, 200, 1, shape=50)
    random = np.random.default_rng(0)
    constant = np.tile(random.choice(list(b"ACGT"), 6000).astype(np.uint8), (60, 1))
    letters = np.hstack([letters, constant])
    varies = (letters != letters[0]).any(axis=0)
    counts = [int((letters[0, ~varies] == base).sum()) for base in b"ACGT"]
    return saved("dna", names, letters), saved("dna", names, letters[:, varies], "snps"), counts


def test_counts_of_constant_sites_stand_for_their_columns():
    source, snps, counts = variable_sites()
    expected = newick_of(source, refine="ml")
    assert edges(newick_of(snps, refine="ml", constant_sites=counts)) == pytest.approx(
        edges(expected), rel=1e-3
    )


def test_lengths_are_in_the_units_of_the_model():
    source, names = variable_sites()[0], [f"t{k}" for k in range(1, 20)]
    per_site, counted = (
        paths_of(newick_of(source, refine="ml", model=model), names) for model in ("k2p", "count")
    )
    assert counted == pytest.approx(6200 * per_site, rel=0.05, abs=0.5)


@pytest.mark.parametrize("taxa", [1, 2, 3, 4, 5])
def test_tiny_inputs_and_copies(taxa):
    rows = ["ACGTACGTAC", "ACGAACGTAC", "ACGAACTTAC", "CCGAACTTAC", "CCGAACTTAG"][:taxa]
    source = write("a.fa", as_fasta([*rows, rows[0]]))
    newick = newick_of(source, refine="ml", support="local")
    assert len(parse_tree(newick, "").names) == taxa + 1
    assert not paths_of(newick, ["t0", f"t{taxa}"]).any()


@pytest.mark.parametrize("kind", ["profiles", "genotypes", "matrix"])
def test_other_inputs_are_told_what_to_use(kind):
    names, letters, _, _ = gene(12)
    source = (
        write("m.phy", as_phylip(noise(9))) if kind == "matrix" else saved(kind, names, letters)
    )
    with pytest.raises(InputError, match=r"needs an alignment; use --refine spr$"):
        newick_of(source, refine="ml")


@pytest.mark.parametrize("options", [{}, {"refine": "spr"}, {"refine": "ml", "bootstrap": 2}])
def test_local_supports_need_the_likelihood_and_no_replicates(options):
    with pytest.raises(OptionError, match="--refine ml without --bootstrap"):
        newick_of("a.fa", support="local", **options)


@pytest.mark.parametrize("root", ["none", "midpoint"])
def test_true_splits_have_the_higher_supports(root):
    source, truth = simulated_gene()
    newick = newick_of(source, refine="ml", support="local", root=root)
    assert re.sub(r"\)\d+", ")", newick) == newick_of(source, refine="ml", root=root)
    write("t.nwk", newick)
    strong = edges(ninja_here("edit", "t.nwk", "--collapse-support", 94).stdout)
    true = edges(truth)
    assert len(strong) > 300 + 200 and len(set(strong) - set(true)) <= 3
    assert len(set(edges(newick)) - set(true)) > 15


@pytest.mark.parametrize(("phase", "step"), [("refining", 1), ("likelihood", 2), ("supports", 1)])
def test_a_stopped_job_goes_on(phase, step):
    source, options = simulated_gene()[0], {"refine": "ml", "support": "local", "tuning": SAVED}
    expected = newick_of(source, undisturbed := Monitor(), **options)
    stop(source, phase, step, **options)
    assert newick_of(source, monitor := Monitor(), **options) == expected
    assert ("refining" in monitor.seconds) == (phase == "refining")
    assert monitor.findings == undisturbed.findings


def test_saved_work_is_not_used_on_a_changed_input():
    stop(simulated_gene(100)[0], "likelihood", 1, refine="ml", tuning=SAVED)
    with pytest.raises(StaleWork, match="changed"):
        newick_of(simulated_gene(100, 400)[0], refine="ml", tuning=SAVED)


def test_a_killed_job_goes_on():
    source = simulated_gene(600, 300)[0]
    options = ["--refine", "ml", "--workdir", "t.nwk.ninja-work"]
    expected = newick_of(source, refine="ml")
    assert kill_and_resume(source, options, expected, random.Random(1), ["likelihood"], 2)


def test_replicates_are_refined_alike_in_one_job_and_in_parts():
    job = simulated_gene(50, 300)[0], "--refine", "ml", "--bootstrap", 3
    expected = ninja_here("tree", *job, "--threads", 1, "--keep-replicates", "all.nwk").stdout
    assert len(set(Path("all.nwk").read_text().split())) == 3
    assert re.sub(r"\)\d+", ")", expected) == newick_of("a.fa", refine="ml")
    for line in ninja_here("plan", *job, "--parts", 2, "-o", "t.nwk").stdout.splitlines():
        ninja_here("part", "t.nwk.ninja-work", line.split()[0], "--threads", 1)
    ninja_here("finish", "t.nwk.ninja-work")
    assert Path("t.nwk").read_text() == expected == ninja("tree", *job, "--threads", 2).stdout


def test_the_memory_that_a_refusal_names_is_enough():
    job = "tree", simulated_gene(300, 3000, protein_family)[0], "--refine=ml", "--dry-run"
    least = re.search(r"at least (\d+)M", ninja(*job, "--memory=345M", code=1).stderr)[1]
    ninja(*job, f"--memory={least}M")
    assert "use --refine spr" in ninja(*job, f"--memory={int(least) - 50}M", code=1).stderr


@pytest.mark.thorough
@pytest.mark.parametrize("make", [gamma_gene, protein_family])
def test_a_first_run_keeps_to_the_least_memory(make):
    job = simulated_gene(3000, 2000, make)[0], "--refine=ml", "--support=local"
    least = re.search(r"at least (\d+)M", ninja("tree", *job, "--memory=345M", code=1).stderr)[1]
    assert_within(int(least), 3000, *job, environment=first_run())


@pytest.mark.thorough
@pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 processors")
@pytest.mark.parametrize(("name", "features"), [("x86-64", ""), ("haswell", "+avx2,+fma")])
def test_the_text_is_the_same_on_narrower_processors(name, features):
    job = "tree", simulated_gene()[0], "--refine", "ml", "--support", "local"
    narrow = {**first_run(), "NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features}
    assert ninja(*job, environment=narrow).stdout == ninja_here(*job).stdout
