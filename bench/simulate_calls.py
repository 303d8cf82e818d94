"""Allele profiles and genotypes with the diversity and the missing calls of real ones.

Usage: python -m bench.simulate_calls profiles|genotypes SAMPLES SITES OUTPUT
"""

import sys
from pathlib import Path

import numpy as np

from ninja_py.arrays import Array

# How far a sample is from the one that it descends from: an outbreak, a sequence type, a clonal
# complex or a lineage. The share of the samples, and the share of the loci that change.
_STEPS = ((0.60, 0.002), (0.30, 0.02), (0.09, 0.25), (0.01, 0.9))
_NEW_ALLELE_SHARE = 0.5
_POPULATIONS, _FIXATION_INDEX = 20, 0.08
_SITES_AT_ONCE = 500


def _missing_rates(random: np.random.Generator, count: int) -> Array:
    """Relative to their mean: most samples and sites are good, and a few are poor."""
    return random.lognormal(-0.5, 1, count).astype(np.float32)


def write_profiles(path: Path, samples: int, loci: int) -> None:
    """A cleaned chewBBACA table, with about 1% of its calls missing."""
    random = np.random.default_rng(1)
    alleles, highest = np.ones((samples, loci), np.uint16), np.ones(loci, np.int64)
    speeds = random.gamma(4, 1 / 4, loci)
    shares, changes = zip(*_STEPS, strict=True)
    for i, change in enumerate(random.choice(changes, samples - 1, p=shares), 1):
        alleles[i] = alleles[random.integers(i)]
        changed = np.flatnonzero(random.random(loci) < change * speeds)
        is_new = random.random(len(changed)) < _NEW_ALLELE_SHARE
        new, recombined = changed[is_new], changed[~is_new]
        highest[new] = np.minimum(highest[new] + 1, np.iinfo(np.uint16).max)
        alleles[i, new] = highest[new]
        alleles[i, recombined] = alleles[random.integers(i, size=len(recombined)), recombined]

    cells = np.array([b"\t%d" % allele for allele in range(highest.max() + 1)])
    by_locus, by_sample = 0.01 * _missing_rates(random, loci), _missing_rates(random, samples)
    with open(path, "wb") as file:
        file.write("\t".join(["FILE", *(f"locus{k}" for k in range(loci))]).encode() + b"\n")
        for number, i in enumerate(random.permutation(samples)):
            row = np.where(random.random(loci) < by_locus * by_sample[i], 0, alleles[i])
            file.write(b"s%d%s\n" % (number, cells[row].tobytes().replace(b"\0", b"")))


def write_genotypes(path: Path, samples: int, sites: int) -> None:
    """A PLINK set as from a SNP array: Balding and Nichols' populations, and about 2% missing."""
    random = np.random.default_rng(1)
    population = random.choice(_POPULATIONS, samples, p=random.dirichlet([2] * _POPULATIONS))
    by_sample, drift = 0.02 * _missing_rates(random, samples), 1 / _FIXATION_INDEX - 1
    with open(path, "wb") as file:
        file.write(b"\x6c\x1b\x01")
        for first in range(0, sites, _SITES_AT_ONCE):
            shape = min(_SITES_AT_ONCE, sites - first), samples
            ancestral = 0.02 + 0.48 * random.beta(0.8, 1.2, (shape[0], 1))
            local = random.beta(
                ancestral * drift, (1 - ancestral) * drift, (shape[0], _POPULATIONS)
            )
            share, draw = local.astype(np.float32)[:, population], random.random(shape, np.float32)
            codes = np.zeros((shape[0], -(-samples // 4) * 4), np.uint8)
            codes[:, :samples] = (draw >= share**2) * np.uint8(2) + (draw >= share * (2 - share))
            rates = _missing_rates(random, shape[0])[:, None] * by_sample
            codes[:, :samples][random.random(shape, np.float32) < rates] = 1
            file.write(sum(codes[:, k::4] << 2 * k for k in range(4)).tobytes())  # type: ignore[union-attr]
    path.with_suffix(".bim").write_text("".join(f"1 v{k} 0 {k + 1} A C\n" for k in range(sites)))
    path.with_suffix(".fam").write_text("".join(f"0 s{k} 0 0 0 -9\n" for k in range(samples)))


if __name__ == "__main__":
    kind, samples, sites, output = sys.argv[1:]
    simulate = {"profiles": write_profiles, "genotypes": write_genotypes}[kind]
    simulate(Path(output), int(samples), int(sites))
