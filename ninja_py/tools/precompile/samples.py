"""Little made-up inputs. Kernels are compiled for types, so each need only be of the right kind."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from ninja_py.arrays import Array

_TAXA = 96
NAMES = [f"t{i}" for i in range(_TAXA)]
_AMINO_ACIDS = "ARNDCQEGHILKMFPSTWYV"


def _related(columns: int, states: int, change: float, taxa: int = _TAXA) -> Array:
    """Each row is an earlier one with this share of its columns drawn again. The last is a copy."""
    random = np.random.default_rng(0)
    rows = random.integers(states, size=(taxa, columns))
    for i in range(1, taxa):
        rows[i] = np.where(random.random(columns) < change, rows[i], rows[random.integers(i)])
    rows[-1] = rows[0]
    return rows


def _with_holes(cells: Array, hole: str, share: float) -> Array:
    is_hole = np.random.default_rng(1).random(cells.shape) < share
    is_hole[-1] = is_hole[0]
    return np.where(is_hole, hole, cells)


def _lines(path: Path, *parts: list[str]) -> None:
    path.write_text("".join(f"{line}\n" for lines in parts for line in lines))


def _named(rows: list[Array] | Array) -> list[str]:
    return ["\t".join([name, *row]) for name, row in zip(NAMES, rows, strict=True)]


def _alignment(
    path: Path, columns: int, change: float, gaps: float = 0, letters: str = "ACGT",
    taxa: int = _TAXA, fragments: int = 0,
) -> None:  # fmt: skip
    cells = np.array(list(letters))[_related(columns, len(letters), change, taxa)]
    rows = _with_holes(cells, "-", gaps).astype("S1")
    rows[:fragments, columns // 4 :] = "-"
    path.write_bytes(b"".join(b">t%d\n%b\n" % (i, row.tobytes()) for i, row in enumerate(rows)))


def _profiles(path: Path) -> None:
    alleles = _with_holes((1 + _related(200, 50, 0.05)).astype(str), "0", 0.01)
    _lines(path, ["\t".join(["sample", *(f"locus{k}" for k in range(200))])], _named(alleles))


def _vcf(path: Path) -> None:
    calls = _with_holes(np.array(["0/0", "0/1", "1/1"])[_related(200, 3, 0.1)], "./.", 0.01)
    heading = "\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *NAMES])
    sites = [
        "\t".join([f"1\t{k + 1}\t.\tA\tC\t.\t.\t.\tGT", *site]) for k, site in enumerate(calls.T)
    ]
    _lines(path, ["##fileformat=VCFv4.2", heading], sites)


def _plink(path: Path) -> None:
    codes = np.array([0, 2, 3])[_related(200, 3, 0.1)].T
    codes[0, 1] = 1
    path.write_bytes(b"\x6c\x1b\x01" + bytes((codes.reshape(-1, 4) @ [1, 4, 16, 64]).tolist()))
    _lines(path.with_suffix(".fam"), [f"{name} {name} 0 0 0 -9" for name in NAMES])
    _lines(path.with_suffix(".bim"), [f"1 site{k} 0 {k + 1} A C" for k in range(len(codes))])


def _distances() -> Array:
    rows = _related(300, 4, 0.05)
    return (rows[:, None] != rows).mean(axis=2).round(6)


def _square(path: Path) -> None:
    _lines(path, [str(_TAXA)], _named(_distances().astype(str)))


def _lower(path: Path) -> None:
    _lines(path, [str(_TAXA)], _named([row[:i] for i, row in enumerate(_distances().astype(str))]))


def _pairs(path: Path) -> None:
    _lines(path, [f"t{i}\tt{j}\t{d}" for (i, j), d in np.ndenumerate(_distances())])


def _npy(dtype: type, path: Path) -> None:
    np.save(path, _distances().astype(dtype))


def _with_unknown_pairs(path: Path) -> None:
    taxa = np.arange(_TAXA)
    np.save(path, np.where(abs(taxa[:, None] - taxa) == 7, np.nan, _distances()))


def _star(path: Path) -> None:
    """All its pairs tie, which gives the heaps work."""
    arms = np.linspace(1, 2, _TAXA)
    np.save(path, np.add.outer(arms, arms) * (1 - np.eye(_TAXA)))


# What writes each file.
SAMPLES: dict[str, Callable[[Path], None]] = {
    "dna.fa": partial(_alignment, columns=300, change=0.03),
    # So many are refined in pieces, and some are so far apart that they get the model's cap.
    "many.fa": partial(_alignment, columns=100, change=0.25, taxa=600),
    # As edits, each has types of its own: gaps and distance widen sums, and length shares terms.
    "gapped.fa": partial(_alignment, columns=300, change=0.03, gaps=0.01),
    "long.fa": partial(_alignment, columns=6000, change=0.008, taxa=150),
    "long-gapped.fa": partial(_alignment, columns=6000, change=0.008, gaps=0.001, taxa=150),
    "long-distant.fa": partial(_alignment, columns=6000, change=0.05, gaps=0.1),
    "protein.fa": partial(_alignment, columns=200, change=0.05, gaps=0.02, letters=_AMINO_ACIDS),
    "fragments.fa": partial(_alignment, columns=300, change=0.03, fragments=3),
    "fragments.faa": partial(
        _alignment, columns=200, change=0.05, letters=_AMINO_ACIDS, fragments=3
    ),
    "profiles.tsv": _profiles,
    "calls.vcf": _vcf,
    "calls.bed": _plink,
    "square.phy": _square,
    "lower.phy": _lower,
    "pairs.tsv": _pairs,
    "float32.npy": partial(_npy, np.float32),
    "float64.npy": partial(_npy, np.float64),
    "star.npy": _star,
    "unknown.npy": _with_unknown_pairs,
}
