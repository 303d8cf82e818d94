"""Genotypes in each format, and files that are damaged."""

import gzip
import lzma
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import zarr

from ninja_py import distance_matrix
from ninja_py.errors import InputError, ResourceError
from ninja_py.monitor import Monitor
from tests.distances.plain_calls import (
    as_vcf,
    calls_of,
    dosage_distances,
    genotype_distances,
    random_dosages,
    vcf_header,
    vcf_record,
    write_plink,
)
from tests.formats.text.test_stream import advised_memory
from tests.helpers import matrix_of, ninja, run, taxon_names, write

DOSAGES = random_dosages(10, 90)
NAMES, EXPECTED, VCF = taxon_names(10), dosage_distances(DOSAGES), as_vcf(calls_of(DOSAGES))
# Many alleles, mixed ploidy, half calls, and a site with no ALT.
ODD_SITES = [
    [(0, 1), (2, 2), (1, 2), (0, None)],
    [(0,), (1,), (0, 1), (None,)],
    [(0, 0), (0, 0), (None, None), (0, 0)],
    [(0, 0, 1, 1), (0, 1), (1, 1, 1), (0,)],
]
HEADER = vcf_header("ab")


def as_array(sites):
    calls = np.full((len(sites), len(sites[0]), max(len(c) for s in sites for c in s)), -2, np.int8)
    for site, row in zip(sites, calls, strict=True):
        for call, alleles in zip(site, row, strict=True):
            alleles[: len(call)] = [-1 if allele is None else allele for allele in call]
    return calls


def converted(text, kind):
    pytest.importorskip("cyvcf2")
    run("bcftools", "view", f"-O{kind}", "-o", "converted", write("plain.vcf", text))
    return Path("converted")


def write_vcf_zarr(sites, failing=(), version=2, write_empty_chunks=True):
    filters = np.zeros((len(sites), 2), bool)
    filters[::2, 0], filters[list(failing), 1] = True, True
    group = zarr.open_group("a.vcz", mode="w", zarr_format=version)
    calls = as_array(sites)
    config = {"write_empty_chunks": write_empty_chunks}
    group.create_array("call_genotype", data=calls, chunks=(7, 3, calls.shape[2]), config=config)
    group.create_array("variant_filter", data=filters)
    for name, words in (("sample_id", taxon_names(len(sites[0]))), ("filter_id", ["PASS", "low"])):
        group.create_array(name, shape=len(words), dtype=str)[:] = np.array(words)
    return "a.vcz"


@pytest.mark.parametrize("model", ["ibs", "count"])
@pytest.mark.parametrize(
    "make",
    [
        lambda sites: write("a", as_vcf(sites).replace("\n", "\r\n")),
        lambda sites: write("a", gzip.compress(as_vcf(sites).rstrip().encode() + b"\n")),
        lambda sites: converted(as_vcf(sites), "z"),
        lambda sites: converted(as_vcf(sites), "b"),
        lambda sites: converted(as_vcf(sites), "u"),
        lambda sites: write("a", lzma.compress(converted(as_vcf(sites), "u").read_bytes())),
        write_vcf_zarr,
        lambda sites: write_vcf_zarr(sites, version=3),
        as_array,
    ],
    ids=["crlf", "gzip", "bgzip", "bcf", "raw bcf", "xz of bcf", "zarr 2", "zarr 3", "array"],
)
def test_each_format_gives_the_same_distances(make, model):
    found = distance_matrix(make(ODD_SITES), names=NAMES[:4], model=model)
    assert np.array_equal(found.matrix, genotype_distances(ODD_SITES, model))


def test_a_pipe():
    ninja("dist", "-", "-o", "d.npy", stdin=converted(VCF, "u").read_bytes())
    assert np.array_equal(np.load("d.npy"), EXPECTED)


def test_other_keys_and_symbolic_alleles():
    text = HEADER + vcf_record(["0/1:7", "1|2"], "<DEL>,<NON_REF>", keys="GT:DP")
    text += vcf_record(["7:|1|1", "3:0/0"], keys="DP:GT") + vcf_record(["7:1/1", "3"], keys="DP:GT")
    assert matrix_of(write("a.vcf", text))[1][0, 1] == 0.75


def test_records_in_many_batches():
    dosages = random_dosages(12, 40_000)
    text = as_vcf(calls_of(dosages[:, :400]))
    header, records = text[: text.index("\n1\t") + 1], text[text.index("\n1\t") + 1 :]
    expected = dosage_distances(dosages[:, :400])
    assert np.array_equal(matrix_of(write("a.vcf", header + records * 200))[1], expected)
    with pytest.raises(InputError, match="line 80007: "):
        matrix_of(write("a.vcf", header + records * 200 + "1\t1"))


@pytest.mark.parametrize("kind", ["vcf", "bcf", "zarr"])
def test_records_that_failed_filter_are_left_out_and_counted(kind):
    text = VCF.replace("\tPASS\t", "\tlow\t", 20).replace("\tPASS\t", "\t.\t", 5)
    source = {
        "vcf": lambda: write("a.vcf", text),
        "bcf": lambda: converted(text, "b"),
        "zarr": lambda: write_vcf_zarr(calls_of(DOSAGES), range(20)),
    }[kind]()
    notes = []
    _, matrix = matrix_of(source, monitor := Monitor(on_note=notes.append))
    assert np.array_equal(matrix, dosage_distances(DOSAGES[:, 20:]))
    assert "Left out 20 of 90 records, which failed FILTER" in notes
    assert monitor.warnings == []


@pytest.mark.parametrize("failed", [46, 90])
def test_a_filter_that_most_records_fail_stops_the_job(failed):
    path = write("a.vcf", VCF.replace("\tPASS\t", "\tlow\t", failed))
    with pytest.raises(InputError, match=f"{failed} of the 90 records .*--keep-filtered"):
        matrix_of(path)
    found = distance_matrix(path, keep_filtered=True)
    assert np.array_equal(found.matrix, EXPECTED)
    assert found.warnings == []


def test_failed_records_can_be_taken_out_as_advised():
    path = write("a.vcf", VCF.replace("\tPASS\t", "\tlow\t", 46))
    with pytest.raises(InputError, match=r"bcftools view -f PASS,\."):
        matrix_of(path)
    passed = write("b.vcf", run("bcftools", "view", "-f", "PASS,.", path))
    assert np.array_equal(matrix_of(passed)[1], dosage_distances(DOSAGES[:, 46:]))


def test_the_label_of_the_1000_genomes_is_no_failure():
    found = distance_matrix(write("a.vcf", VCF.replace("\tPASS\t", "\tfa\t")))
    assert np.array_equal(found.matrix, EXPECTED)
    assert found.warnings == []


@pytest.mark.parametrize("end", ["\n  \n", " \t\r\n", "\n\t\t\n"])
def test_white_space_after_a_line_is_nothing(end):
    sites = [[(0, 0), (0, 1), (1, 1)], [(0, 0), (0, 1), (1,)]]
    path = write("a.vcf", as_vcf(sites).replace("\n", end) + "  ")
    assert np.array_equal(matrix_of(path)[1], genotype_distances(sites))


@pytest.mark.parametrize("last", ["0/2", "0/.", "."])
def test_a_missing_call_at_the_very_end_is_no_truncation(last):
    text = HEADER + vcf_record(["0/0", "0/1"]) + vcf_record(["0/0", last], "C,*")
    assert matrix_of(write("a.vcf", text.rstrip()))[1][0, 1] == 0.5


def test_a_vcf_that_a_spreadsheet_saved():
    header = HEADER.replace("##contig=<ID=1>", '"##contig=<ID=1,length=9>"\t\t')
    text = header + vcf_record(["0|0", "0|1"]) + vcf_record(["0|0", "1|1"], '"*,C"')
    assert matrix_of(write("a.vcf", text))[1][0, 1] == 0.5


def test_a_long_record_needs_the_memory_that_is_named():
    path = write("a.vcf", VCF.replace("PASS\t.", "PASS\t" + "x" * 9_000_000, 2))
    with pytest.raises(ResourceError, match="a line of 9,000,0") as refusal:
        matrix_of(path, memory="350M")
    assert np.array_equal(matrix_of(path, memory=f"{advised_memory(refusal) >> 20}M")[1], EXPECTED)


def test_several_files_are_chromosomes():
    first = write("1.vcf", as_vcf(calls_of(DOSAGES[:, :30])))
    reordered = write("2.vcf", as_vcf(calls_of(DOSAGES[::-1, 30:50]), NAMES[::-1]))
    last = write_plink("3", DOSAGES[::-1, 50:], [f"0 {name}" for name in NAMES[::-1]])
    found = distance_matrix([first, reordered, last])
    assert found.names == NAMES
    assert np.array_equal(found.matrix, EXPECTED)
    for others, message in (
        ([write("4.vcf", as_vcf(calls_of(DOSAGES[1:])))], "4.vcf: .*'t9'.*bcftools merge"),
        ([first], "given twice"),
        ([last, "3.fam"], "give only 3.bed"),
        ([write("a.fa", ">a\nACGT\n")], "a.fa: this is not a set of genotypes"),
    ):
        with pytest.raises(InputError, match=message):
            distance_matrix([first, *others])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (VCF[:-9], "line 96: this record has 17 columns, but the header has 19"),
        (HEADER + vcf_record(["0/1"] * 3), "line 7: this record has 12 columns"),
        (HEADER + vcf_record(["0/1", "0/1"])[:-3], "truncated within its last genotype"),
        (HEADER + vcf_record(["0/1", "0/1"])[:-2], "'0/' of 'b' is not a genotype"),
        (HEADER + vcf_record(["A/T", "0/1"]), "'A/T' of 'a' is not a genotype"),
        (HEADER + vcf_record(["", "0/1"]), "'' of 'a' is not a genotype"),
        (HEADER + vcf_record(["0/1", "0/2"]), "'0/2' of 'b' names an allele that ALT does not"),
        (HEADER + vcf_record(["0", "0" + "/1" * 16]), "limit of ploidy 16"),
        (HEADER + vcf_record(["7", "8"], keys="DP"), "no record has GT"),
        (HEADER + vcf_record([".", "./."]), "no sample has any call"),
        (HEADER, "no sites"),
        (HEADER[:60], "ends before its #CHROM line"),
        (HEADER[: HEADER.index("\tFORMAT")] + "\n", "no samples"),
        (VCF + VCF, "line 97: a header line.*bcftools concat"),
        (gzip.compress(VCF.encode())[:-30], "truncated"),
    ],
    ids=range(15),
)
def test_bad_vcfs_are_refused(content, message):
    with pytest.raises(InputError, match=message):
        matrix_of(write("a.vcf", content))


@pytest.mark.parametrize(("kind", "lost"), [("z", 28), ("b", 28), ("b", 100), ("u", 50)])
def test_truncated_files_of_htslib_are_refused(kind, lost):
    whole = converted(VCF, kind).read_bytes()
    whole = gzip.decompress(whole) if kind == "u" and whole[0] == 0x1F else whole
    with pytest.raises(InputError, match="truncated"):
        matrix_of(write("cut", whole[:-lost]))


@pytest.mark.parametrize("kind", "zb")
def test_a_file_without_bgzips_end_may_be_declared_whole(kind):
    path = write("cut", converted(VCF, kind).read_bytes()[:-28])
    with pytest.raises(InputError, match="--assume-whole"):
        matrix_of(path)
    found = distance_matrix(path, assume_whole=True)
    assert np.array_equal(found.matrix, EXPECTED)
    assert found.warnings == []


def test_bcf_without_its_extra_names_it(monkeypatch):
    path = converted(VCF, "b")
    monkeypatch.setitem(sys.modules, "cyvcf2", None)
    with pytest.raises(InputError, match=r"ninja-py\[bcf\]"):
        matrix_of(path)


def test_plink_names():
    assert matrix_of(write_plink("a", DOSAGES[:2], ["f1 a", "f2 b"]))[0] == ["a", "b"]
    assert matrix_of(write_plink("a", DOSAGES[:2], ["f1 a", "f2 a"]))[0] == ["f1_a", "f2_a"]
    with pytest.raises(InputError, match="duplicate name 'a'"):
        matrix_of(write_plink("a", DOSAGES[:2], ["0 a", "0 a"]))


def test_a_compressed_plink_set():
    write_plink("a", DOSAGES)
    for ending in ("bed", "bim", "fam"):
        write(f"b.{ending}.xz", lzma.compress(Path(f"a.{ending}").read_bytes()))
    assert np.array_equal(matrix_of("b.bed.xz")[1], EXPECTED)
    write("b.bed.xz", lzma.compress(Path("a.bed").read_bytes()[:-3]))
    with pytest.raises(InputError, match=r"does not fit.*fewer"):
        matrix_of("b.bed.xz")


@pytest.mark.parametrize(
    "sites",
    [[[0, 0, 0, 0, 0, 0]] + [[2, 1, 2, 2, 0, 0]] * 50, [[-1, 2, 0, 0]] * 9 + [[0, 1, 2, 0]]],
)
def test_a_bed_is_never_taken_for_text(sites):
    """Its bytes may look like UTF-16, or like lines that end in a carriage return."""
    dosages = np.array(sites).T
    assert np.array_equal(matrix_of(write_plink("a", dosages))[1], dosage_distances(dosages))


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("a.bed", lambda data: data[:-1], "10 samples of a.fam and the 90 sites of a.bim"),
        ("a.bed", lambda data: b"\x6c\x1b\x00" + data[3:], "--make-bed"),
        ("a.bed", lambda data: b"\x6c\x1b\x10" + data[3:], "PLINK 2"),
        ("a.fam", lambda data: data.split(b"\n", 1)[1], "calls of more samples"),
        ("a.fam", lambda data: data.split(b"\n", 3)[3], "does not fit the 7 samples"),
        ("a.fam", lambda data: data[:-8], "a.fam, line 10: .*truncated"),
        ("a.bim", lambda data: data.split(b"\n", 1)[1], "89 sites"),
    ],
)
def test_a_bed_that_does_not_fit_is_refused(file, change, message):
    write_plink("a", DOSAGES)
    write(file, change(Path(file).read_bytes()))
    with pytest.raises(InputError, match=message):
        matrix_of("a.bed")


def test_a_bed_needs_its_companions():
    write_plink("a", DOSAGES)
    Path("a.fam").unlink()
    with pytest.raises(InputError, match=r"there is no a.fam"):
        matrix_of("a.bed")


def test_a_damaged_store_is_refused():
    store = Path(write_vcf_zarr(ODD_SITES))
    write(store / "call_genotype/0.0.0", b"rubbish")
    with pytest.raises(InputError, match="cannot be read"):
        matrix_of(store)


def test_arrays_of_dosages():
    pandas = pytest.importorskip("pandas")
    with_nan = np.where(DOSAGES < 0, np.nan, DOSAGES)
    masked = np.ma.masked_less(DOSAGES, 0) * 1
    for source in (DOSAGES, with_nan, masked, DOSAGES.tolist(), pandas.DataFrame(with_nan, NAMES)):
        assert np.array_equal(distance_matrix(source, format="genotypes").matrix, EXPECTED)
    with pytest.raises(InputError, match="dosages or alleles"):
        distance_matrix(pandas.DataFrame(with_nan, NAMES))
    with pytest.raises(InputError, match=r"0.5 is not a dosage"):
        distance_matrix(DOSAGES / 2, format="genotypes")
    with pytest.raises(InputError, match="whole numbers from 0"):
        distance_matrix(as_array(ODD_SITES) - 7)


@pytest.mark.parametrize("options", [{}, {"format": "genotypes"}])
@pytest.mark.parametrize(
    "attributes",
    [
        {"shape": 3, "dtype": np.dtype("i1")},
        {"shape": ("a", "b", "c"), "dtype": np.dtype("i1")},
        {"shape": (2, 2, 2), "dtype": "rubbish"},
        {"shape": (2, 2, 2)},
    ],
)
def test_an_object_that_only_looks_like_an_array(attributes, options):
    with pytest.raises(InputError, match="a shape and a dtype like numpy's"):
        distance_matrix(SimpleNamespace(**attributes), **options)


def test_an_object_whose_names_are_no_list():
    with pytest.raises(InputError, match="its names are 2; give a list"):
        distance_matrix(SimpleNamespace(names=2, matrix=[[0], [1, 0]]))
