"""Profiles and genotypes through the filters, the commands and the methods."""

from pathlib import Path

import numpy as np
import pytest
import skbio

from ninja_py import build_tree, distance_matrix
from ninja_py.errors import InputError
from ninja_py.inputs.base import Placement
from ninja_py.jobs.request import Request
from ninja_py.jobs.workdir.directory import Workdir
from ninja_py.jobs.workspace import Workspace
from ninja_py.monitor import Monitor
from ninja_py.options import Options
from ninja_py.tools.clustering import Wanted, run_cluster
from tests.distances.plain_calls import (
    as_table,
    as_vcf,
    calls_of,
    dosage_distances,
    genotype_distances,
    profile_distances,
    random_dosages,
    write_plink,
)
from tests.helpers import (
    edges,
    leaves_of,
    newick_of,
    ninja,
    shared,
    taxon_names,
    thorough,
    whole,
    write,
)

NAMES = taxon_names(24)


class Profiles:
    """Both kinds are made from values in which -1 is missing."""

    share = "p"

    def write(self, values):
        return write("a.tsv", as_table(values + 1))

    def distances(self, values):
        return profile_distances(values + 1, "p")


class Genotypes:
    share = "ibs"
    distances = staticmethod(dosage_distances)

    def write(self, values):
        return write("a.vcf", as_vcf(calls_of(values)))


class Plink(Genotypes):
    def write(self, values):
        return write_plink("a", values)


@pytest.fixture(params=[Profiles, Genotypes, thorough(Plink)])
def kind(request):
    return request.param()


@pytest.fixture
def values():
    values = random_dosages(24, 200, missing=0.01)
    values[[7, 15]] = values[2]
    return values


def test_the_filters(kind, values):
    values[3, 60:], values[12:, :20], values[[0, 1], 20:40] = -1, -1, -1
    write("some", "\n".join(NAMES[:1:-1]))
    options = {"samples": "some", "min_site_coverage": 0.85, "min_coverage": 0.8}
    found = distance_matrix(kind.write(values), model=kind.share, **options)
    sites = (values[2:] >= 0).mean(axis=0) >= 0.85
    kept = [2, *range(4, 24)]
    assert found.names == [NAMES[i] for i in kept]
    assert np.array_equal(found.matrix, kind.distances(values[kept][:, sites]))
    assert f"left out {(~sites).sum()} of 200" in found.warnings[0]
    assert "'t3'" in found.warnings[1]


def test_filters_that_leave_nothing_are_refused(kind, values):
    values[np.arange(200) % 24, np.arange(200)] = -1
    path = kind.write(values)
    for options, message in (
        ({"min_site_coverage": 1}, "leaves none of the 200"),
        ({"min_coverage": 1}, "--min-coverage 1 leaves"),
        ({"samples": write("some", "t1\nnobody\n")}, "has no 'nobody'"),
        ({"model": "k2p"}, f"choose from .*{kind.share}"),
        ({"gamma": 1}, "--gamma needs an alignment"),
    ):
        with pytest.raises(InputError, match=message):
            distance_matrix(path, **options)


def test_count_names_the_samples_that_it_would_mislead_about(kind, values):
    assert distance_matrix(kind.write(values), model="count").warnings == []
    values[5, 160:] = -1
    [warning] = distance_matrix(kind.write(values), model="count").warnings
    assert "'t5'" in warning
    assert distance_matrix(kind.write(values), model=kind.share).warnings == []
    least = float(warning.split("--min-coverage ")[1].split(",")[0])
    found = distance_matrix(kind.write(values), model="count", min_coverage=least)
    assert set(NAMES) - set(found.names) == {"t5"}


def test_a_pair_with_no_shared_site_is_never_close(kind, values):
    values[0, :100] = values[1, 100:] = values[[4, 5]] = -1
    found = distance_matrix(kind.write(values), model="count")
    assert np.isnan(found.matrix[[0, 4], [1, 5]]).all()
    found = distance_matrix(kind.write(values), model="count", fragments="join")
    assert found.matrix[0, 1] == found.matrix[4, 5] == found.matrix.max() > 200
    assert any("42 pairs" in warning for warning in found.warnings)


def test_pairs_that_differ_everywhere_are_no_cause_for_a_warning(kind):
    values = np.repeat([[0], [2], [1], [0]], 7, axis=1)
    found = distance_matrix(kind.write(values), model=kind.share)
    assert (found.matrix[0, 1], found.warnings) == (1, [])


@pytest.mark.parametrize(
    "options",
    [{}, {"leaf_rows": "computed"}, {"store": "zarr"}, {"threads": 1}, {"method": "bionj"}],
    ids=str,
)
def test_the_tree_is_that_of_the_matrix(kind, values, options):
    expected = build_tree(kind.distances(values), names=NAMES, method=options.get("method", "nj"))
    assert newick_of(kind.write(values), model=kind.share, **options) == expected.newick()


@pytest.mark.thorough
@pytest.mark.parametrize(
    "options",
    [
        {"method": "upgma"},
        {"method": "fnj"},
        {"method": "stc"},
        {"refine": "bnni"},
        {"refine": "spr"},
    ],
    ids=str,
)
def test_the_other_methods(kind, values, options):
    expected = build_tree(kind.distances(values), names=NAMES, **options)
    assert newick_of(kind.write(values), model=kind.share, **options) == expected.newick()


def test_collapse_identical(kind, values):
    found = edges(newick_of(kind.write(values), collapse_identical=True))
    assert frozenset({"t2", "t7", "t15"}) in found
    assert found[frozenset({"t7"})] == found[frozenset({"t15"})] == 0


def test_clusters(kind, values):
    request = Request("cluster", str(kind.write(values)), Path("c.tsv"), Options(model="count"))
    clusters = run_cluster(request, Monitor(), Wanted([0])).levels[0].clusters
    assert clusters[2] == clusters[7] == clusters[15]
    assert len(set(clusters)) == 22


def replicate_of(path, **options):
    """A replicate's matrix in the input's order."""
    workspace = Workspace(Workdir(Path("work")), Monitor())
    with leaves_of(path, **options) as (source, _):
        replicate = source.resampled(np.random.RandomState(3))
        (offer,) = replicate.input.offers(1 << 30, Monitor())
        matrix = whole(offer.leaves(Placement("computed", False, 1, 0), workspace).rows)
    places = np.argsort(replicate.order)
    return matrix[np.ix_(places, places)]


def drawn(count):
    return np.random.RandomState(3).randint(0, count, count)


def test_a_replicate_draws_loci():
    alleles = np.random.default_rng(0).integers(0, 400, (900, 9))
    found = replicate_of(write("a.tsv", as_table(alleles)), model="count")
    assert np.array_equal(found, profile_distances(alleles[:, drawn(9)]))


def test_a_replicate_draws_whole_sites():
    random = np.random.default_rng(0)
    sites = [
        [tuple(random.integers(0, 2 + site % 3, random.integers(1, 4)).tolist()) for _ in range(5)]
        for site in range(30)
    ]
    found = replicate_of(write("a.vcf", as_vcf(sites)), model="count")
    assert np.array_equal(found, genotype_distances([sites[k] for k in drawn(30)], "count"))


def test_bootstrap_supports_a_clear_split(kind, values):
    values[:12, :60], values[12:, :60] = 0, 2
    values[12:, 60:], values[:12, 60:] = random_dosages(12, 140, 1), random_dosages(12, 140, 2)
    newick = newick_of(kind.write(values), bootstrap=5, threads=1)
    assert frozenset(NAMES[12:]) in edges(newick)
    assert ")100:" in newick


def test_chromosomes_on_the_command_line(values):
    files = write_plink("1", values[:, :70]), write("2.vcf", as_vcf(calls_of(values[:, 70:])))
    ninja("tree", *files, "-o", "t.nwk")
    assert Path("t.nwk").read_text() == newick_of(write_plink("whole", values))


@pytest.mark.thorough
def test_a_job_in_parts(kind, values):
    path, options = kind.write(values), ("--bootstrap", 4, "--store", "zarr")
    ninja("plan", path, "-o", "t.nwk", "--workdir", "work", "--parts", 2, *options)
    for part in range(1, 6):
        ninja("part", "work", part)
    ninja("finish", "work")
    assert Path("t.nwk").read_text() == newick_of(path, bootstrap=4)


@pytest.mark.parametrize(
    "listed",
    [
        "#FID\tIID\n0\tt1\n0\tt4\n",
        "#IID\nt1\nt4\n",
        "#IID\tSEX\nt1\tNA\nt4\t1\n",
        "#FID\tIID\tSEX\nf\tt1\t2\nf\tt4\t1\n",
        "f t1 0 0 0 -9\nf t4 0 0 0 -9\n",
    ],
)
def test_plinks_own_lists_choose_samples(listed, values):
    found = distance_matrix(Genotypes().write(values), samples=write("some", listed))
    assert found.names == ["t1", "t4"]


def test_a_tree_of_profiles_scales_the_differences_that_dist_counts(values):
    path = Profiles().write(values)
    counted, scaled = (distance_matrix(path, model=model).matrix for model in (None, "scaled"))
    assert np.array_equal(counted, profile_distances(values + 1, "count"))
    np.testing.assert_allclose(scaled, 200 * profile_distances(values + 1, "p"), rtol=1e-6)
    assert newick_of(path) == newick_of(path, model="scaled") != newick_of(path, model="count")


def test_scaled_keeps_the_isolates_of_an_outbreak_together():
    path = shared("profiles/listeria-cgmlst.tsv.xz")
    counted = distance_matrix(path)
    tree = skbio.TreeNode.read([newick_of(path)], convert_underscores=False)
    paths = tree.cophenet(counted.names).data
    assert paths[counted.matrix <= 4].max() <= 12


@pytest.mark.parametrize(
    "text",
    [
        ">a\nACGTAC\n>b\nACGTNN\n>c\nNCGTAC\n",
        "3\na\nb 0\nc 0 0\n",
        "FILE\tx\ty\tz\na\t5\t6\t7\nb\t5\tLNF\t7\nc\tLNF\t6\t7\n",
    ],
)
def test_distinct_samples_that_are_all_at_0_give_no_tree(text):
    with pytest.raises(InputError, match="every distance among the 3 taxa is 0"):
        newick_of(write("input", text))
