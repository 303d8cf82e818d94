"""Random profiles and genotypes, their files, and their distances by the plain definitions."""

import itertools
from collections import Counter
from fractions import Fraction
from pathlib import Path

import numpy as np

from tests.helpers import taxon_names


def profile_distances(alleles, model="count"):
    """0 is missing."""
    alleles = np.asarray(alleles)
    matrix = np.zeros((len(alleles),) * 2, np.float32)
    for i, row in enumerate(alleles):
        both = (alleles != 0) & (row != 0)
        compared, differ = both.sum(axis=1), (both & (alleles != row)).sum(axis=1)
        if model == "count":
            matrix[i] = np.where(compared, differ, len(row) + 1)
        else:
            matrix[i] = np.where(compared, differ / np.maximum(compared, 1), 1)
        matrix[i, i] = 0
    return matrix


def share_not_in_common(a, b):
    ours, theirs = Counter(a), Counter(b)
    return 1 - sum(min(Fraction(ours[x], len(a)), Fraction(theirs[x], len(b))) for x in ours)


def genotype_distances(sites, model="ibs"):
    """Each site has a tuple of alleles for each sample, with None for one that is not called."""
    n = len(sites[0])
    matrix = np.zeros((n, n), np.float32)
    whole = [[call for call in site if None not in call] for site in sites]
    most = sum(max(map(len, calls), default=0) for calls in whole)
    for i, j in itertools.combinations(range(n), 2):
        pairs = Counter((s[i], s[j]) for s in sites if None not in s[i] and None not in s[j])
        total = sum(
            times * share_not_in_common(a, b) * (max(len(a), len(b)) if model == "count" else 1)
            for (a, b), times in pairs.items()
        )
        if model == "count":
            matrix[i, j] = matrix[j, i] = total if pairs else most + 1
        else:
            matrix[i, j] = matrix[j, i] = total / pairs.total() if pairs else 1
    return matrix


def dosage_distances(dosages):
    """`ibs` for `dosages[sample, site]`, in which -1 is missing."""
    steps = [(dosages > 0).astype(float), (dosages > 1).astype(float)]
    called = (dosages >= 0).astype(float)
    differences = sum(x @ (called - x).T + (called - x) @ x.T for x in steps)
    return (differences / (2 * called @ called.T)).astype(np.float32)


def related(samples, sites, values, seed=0, change=0.15):
    """Each sample is an earlier one with some changes. The values are from 0."""
    random = np.random.default_rng(seed)
    rows = random.integers(0, values, (samples, sites), np.int16)
    for i in range(1, samples):
        stays = random.random(sites) > change
        rows[i, stays] = rows[random.integers(i), stays]
    return rows


def random_profiles(samples, loci, seed=0, missing=0.03):
    alleles = related(samples, loci, 30, seed) + 1
    alleles[np.random.default_rng(seed + 1).random(alleles.shape) < missing] = 0
    return alleles


def random_dosages(samples, sites, seed=0, missing=0.03):
    dosages = related(samples, sites, 3, seed)
    dosages[np.random.default_rng(seed + 1).random(dosages.shape) < missing] = -1
    return dosages


def as_table(alleles, corner="FILE", separator="\t", cell=str, names=None):
    loci = [f"locus{k}" for k in range(len(alleles[0]))]
    names = names or taxon_names(len(alleles))
    rows = [[name, *map(cell, row)] for name, row in zip(names, alleles, strict=True)]
    return "".join(separator.join(row) + "\n" for row in [[corner, *loci], *rows])


def calls_of(dosages):
    call_of = {0: (0, 0), 1: (0, 1), 2: (1, 1), -1: (None, None)}
    return [[call_of[dosage] for dosage in site] for site in dosages.T.tolist()]


def vcf_header(names):
    return (
        "##fileformat=VCFv4.2\n##contig=<ID=1>\n"
        '##FILTER=<ID=low,Description="">\n'
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="">\n'
        '##FORMAT=<ID=DP,Number=1,Type=Integer,Description="">\n'
        "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t" + "\t".join(names) + "\n"
    )


def vcf_record(calls, alt="C", passed="PASS", keys="GT"):
    return "\t".join(["1", "1", ".", "A", alt, ".", passed, ".", keys, *calls]) + "\n"


def as_vcf(sites, names=None):
    records = []
    for number, site in enumerate(sites):
        highest = max((allele or 0 for call in site for allele in call), default=0)
        alt = ",".join("C" * k for k in range(1, highest + 1)) or "."
        calls = ["/|"[number % 2].join(map(str, call)).replace("None", ".") for call in site]
        records.append(vcf_record(calls, alt))
    return vcf_header(names or taxon_names(len(sites[0]))) + "".join(records)


def write_plink(stem, dosages, people=None):
    samples, sites = dosages.shape
    codes = np.zeros((sites, -(-samples // 4) * 4), np.uint8)
    codes[:, :samples] = np.array([0b00, 0b10, 0b11, 0b01], np.uint8)[dosages.T]
    packed = sum(codes[:, k::4] << 2 * k for k in range(4))
    Path(f"{stem}.bed").write_bytes(b"\x6c\x1b\x01" + packed.tobytes())
    Path(f"{stem}.bim").write_text("".join(f"1\ts{k}\t0\t{k + 1}\tA\tC\n" for k in range(sites)))
    people = people or [f"0 {name}" for name in taxon_names(samples)]
    Path(f"{stem}.fam").write_text("".join(f"{person} 0 0 0 -9\n" for person in people))
    return f"{stem}.bed"
