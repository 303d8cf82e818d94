"""The shared sample files, and what real programs write."""

import re
from pathlib import Path

import dendropy
import numpy as np
import pytest
from Bio import Phylo

from ninja_py.errors import InputError
from ninja_py.jobs.request import Request
from ninja_py.monitor import Monitor
from ninja_py.options import Options
from ninja_py.pipeline.tree import describe_tree_job
from ninja_py.tools.simulation import simulate
from tests.helpers import (
    as_phylip,
    assert_same_tree,
    leftovers,
    matrix_of,
    newick_of,
    ninja,
    noise,
    run,
    run_r,
    shared,
    thorough,
    write,
)


def test_every_layout_gives_the_expected_tree():
    folder = shared("layouts")
    files = [
        path for path in folder.iterdir() if not path.name.endswith((".nwk", ".id", ".labels.txt"))
    ]
    assert len(files) >= 20
    for path in files:
        assert_same_tree(
            newick_of(path, monitor := Monitor()), (folder / "expected.nwk").read_text()
        )
        assert monitor.warnings == []


def test_every_bad_file_is_refused_in_the_expected_words():
    for line in shared("refused/expected.tsv").read_text().splitlines()[1:]:
        name, *words = line.split("\t")
        if name in ("nan.phy", "infinite.phy", "negative.phy", "missing-pair.csv"):
            # One pair is unknown, which the others make up for.
            expected = shared("layouts/expected.nwk").read_text()
            assert_same_tree(newick_of(shared(f"refused/{name}")), expected)
            continue
        with pytest.raises(InputError) as refusal:
            newick_of(path := shared(f"refused/{name}"))
        message = str(refusal.value).replace(str(path), "").lower()
        assert all(word in message for word in words), message
        assert "\n" not in message and leftovers() == []
    assert ninja("tree", path, "-o", "t.nwk", "-q", code=1).stderr.count("\n") == 1
    assert leftovers() == []


@pytest.mark.parametrize(
    ("name", "summary"),
    [
        ("flu-h3.fa.gz", r"25,982 dna .* 1,824 columns"),
        ("pdz.fa.gz", r"36,690 protein .* 82 columns"),
        ("lactamase.fa.gz", r"7,515 protein .* 202 columns"),
        ("16s-gold.fa.xz", r"5,181 dna .* 7,682 columns"),
        ("purine-riboswitch.sto.gz", r"2,660 dna .* 269 columns"),
        thorough("sarscov2-100k.fa.xz", r"100,000 dna sequences \(38,962 distinct\) of 2,000"),
    ],
)
def test_the_real_alignments(name, summary):
    request = Request("tree", str(shared(f"real/{name}")), None, Options())
    assert re.search(summary, describe_tree_job(request, Monitor()))


@pytest.mark.parametrize(
    ("name", "taxa", "first"),
    [
        ("decenttree/example.dist", 17, "LngfishAu"),
        ("decenttree/uncorrected.dist", 17, "LngfishAu"),
        ("mega/Distance_Data.meg", 6, "Rodent"),
        ("skbio/dm.txt", 6, "MT2.141698"),
        ("mash/distances.phylip", 5, None),
        ("skbio/phylip_dm_valid_sq.dist", 5, None),
        ("skbio/phylip_dm_good_simple_strict_square.dist", 4, None),
    ],
)
def test_other_projects_matrices(name, taxa, first):
    text = shared(f"public/{name}").read_text()
    names, matrix = matrix_of(shared(f"public/{name}"), monitor := Monitor())
    assert monitor.warnings == []
    assert (len(names), names[0]) == (taxa, first or names[0])
    last_row = [
        float(word) for word in re.findall(r"\d+\.?\d*(?:e-\d+)?", text.strip().splitlines()[-1])
    ]
    assert np.float32(last_row[-2]) in matrix[-1]


def test_real_allele_distances_get_no_warning():
    matrix_of(shared("profiles/listeria-reportree-hamming.tsv.xz"), monitor := Monitor())
    assert monitor.warnings == []


def test_other_projects_files_that_need_a_word():
    with pytest.raises(InputError, match="duplicate name 'B_subtilis'"):
        newick_of(shared("public/biopython/one.dat"))
    with pytest.raises(InputError, match="taxon 1 has an empty name"):
        newick_of(shared("public/skbio/phylip_variable_length_ids"))
    skani = shared("public/skani/triangle_lower.txt")
    with pytest.raises(InputError, match="percent identity"):
        newick_of(skani)
    assert matrix_of(skani, similarity=True, missing=0.3)[1][2, :2] == pytest.approx([0.3, 0.0132])


@pytest.fixture
def genomes():
    simulate(Path("all.fa"), Path("true.nwk"), "ladder", 5, 40_000, 1)
    records = [record for record in Path("all.fa").read_text().split(">") if record]
    return sorted(str(write(f"{record.split()[0]}.fa", f">{record}")) for record in records)


def test_mash(genomes):
    run("mash", "sketch", "-o", "all", *genomes)
    pairs = write("pairs", run("mash", "dist", "all.msh", "all.msh")).read_text()
    write("table", run("mash", "dist", "-t", "all.msh", "all.msh"))
    write("triangle", run("mash", "triangle", "all.msh"))
    write("edges", run("mash", "triangle", "-E", "all.msh"))
    expected = np.array([line.split()[2] for line in pairs.splitlines()], np.float32).reshape(5, 5)
    for source in ("pairs", "table", "triangle", "edges"):
        # Some of these genomes share no hashes, for which mash writes 1.
        names, matrix = matrix_of(source, missing_codes="none")
        order = np.argsort(names)
        assert (sorted(names), matrix[np.ix_(order, order)].tolist()) == (
            genomes,
            expected.tolist(),
        )


def test_fastani(genomes):
    write("list", "\n".join(genomes) + "\n")
    run("fastANI", "--ql", "list", "--rl", "list", "--matrix", "-o", "ani")
    with pytest.raises(InputError, match="--similarity"):
        matrix_of("ani")
    names, from_pairs = matrix_of("ani", similarity=True, symmetrize=True, missing=1)
    listed, from_matrix = matrix_of("ani.matrix", similarity=True, missing=1)
    order = [names.index(name) for name in listed]
    assert listed == genomes and 0 < np.median(from_matrix) < 0.3
    np.testing.assert_allclose(from_pairs[np.ix_(order, order)], from_matrix, atol=2e-6)


@pytest.mark.parametrize(
    ("options", "output"),
    [
        (["1-ibs"], "d.mdist"),
        (["square"], "d.dist"),
        (["gz"], "d.dist.gz"),
        ([], "d.dist"),
        (["square0"], "d.dist"),
        (["bin"], "d.dist.bin"),
        (["bin4", "square0"], "d.dist.bin"),
        (["bin", "triangle", "1-ibs"], "d.mdist.bin"),
        (["bin4", "triangle"], "d.dist.bin"),
    ],
)
def test_plink(options, output):
    dosages = np.random.default_rng(0).integers(0, 3, (7, 60))
    calls = np.array(["A A", "A C", "C C"])[dosages]
    write("g.ped", "".join(f"fam s{i} 0 0 1 1 {' '.join(row)}\n" for i, row in enumerate(calls)))
    write("g.map", "".join(f"1 v{k} 0 {k + 1}\n" for k in range(60)))
    run("plink1.9", "--memory", 200, "--file", "g", "--distance", *options, "--out", "d")
    names, matrix = matrix_of(output)
    counts = np.abs(dosages[:, None] - dosages).sum(axis=2)
    assert names == [f"s{i}" for i in range(7)]
    np.testing.assert_allclose(matrix, counts / 120 if "1-ibs" in options else counts, atol=1e-6)


AWKWARD = [
    "a b",
    "it's",
    'q"q',
    "a:b;c,d",
    "(x)[y]",
    "#1|2/3",
    "Ünï_çødé",
    "菌株",
    "007",
    "1e5",
    "a_b",
    "x=1",
    "{z}",
    "b\\s",
]


@pytest.fixture
def awkward_tree():
    write("list", "\n".join(AWKWARD))
    return write("t.nwk", newick_of(write("m", as_phylip(noise(len(AWKWARD)))), names="list"))


def test_names_come_back_whole_through_biopython(awkward_tree):
    assert sorted(tip.name for tip in Phylo.read(awkward_tree, "newick").get_terminals()) == sorted(
        AWKWARD
    )


def test_names_come_back_whole_through_dendropy(awkward_tree):
    tree = dendropy.Tree.get(path=awkward_tree, schema="newick", preserve_underscores=True)
    assert sorted(taxon.label for taxon in tree.taxon_namespace) == sorted(AWKWARD)


def test_names_come_back_whole_through_ape():
    # ape 5.7 cannot read Newick's doubled apostrophe, and leaves the quotes on a label.
    names = [name for name in AWKWARD if "'" not in name]
    write("list", "\n".join(names))
    write("t.nwk", newick_of(write("m", as_phylip(noise(len(names)))), names="list"))
    labels = run_r('writeLines(read.tree("t.nwk")$tip.label)').splitlines()
    assert sorted(label.strip("'") for label in labels) == sorted(names)
