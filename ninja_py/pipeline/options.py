"""Every option of a job, declared once. This module must stay quick to import."""

import os
from dataclasses import asdict, dataclass, fields
from typing import Any, Literal, get_args

from ninja_py.errors import OptionError
from ninja_py.sizes import MAX_DISTANCE, parse_size

MethodName = Literal["nj", "bionj", "fnj", "stc"]
RefineName = Literal["bnni"]
SearchName = Literal["ninja", "canonical", "quadtree", "buckets"]
ModelName = Literal["p", "count", "jc", "k2p", "tn93", "kimura", "scoredist", "onegap"]
# Only `ninja-py-classic` asks for these.
UNLISTED_MODELS = ("uncorrected",)
FormatName = Literal[
    "fasta", "a3m", "stockholm", "clustal", "nexus", "phylip", "phylip-sequential",
    "phylip-interleaved", "phylip-matrix", "table", "pairs", "mega", "npy", "hdf5", "zarr",
]  # fmt: skip
DuplicatesName = Literal["refuse", "rename"]
AlphabetName = Literal["dna", "protein"]
NegativeName = Literal["shift", "keep"]
StoreName = Literal["zarr", "hdf5"]
LeafRowsName = Literal["auto", "stored", "computed"]

_CHOICES = {
    "method": MethodName,
    "refine": RefineName,
    "search": SearchName,
    "format": FormatName,
    "duplicate_names": DuplicatesName,
    "model": ModelName,
    "alphabet": AlphabetName,
    "negative": NegativeName,
    "store": StoreName,
    "leaf_rows": LeafRowsName,
}
# Saved work is good only for the same values of these.
DECIDE_THE_JOINS = (
    "method", "refine", "search", "admit", "representatives", "model", "alphabet",
    "collapse_identical", "format", "similarity", "missing", "symmetrize", "seed",
)  # fmt: skip


@dataclass(frozen=True)
class Options:
    method: MethodName = "nj"
    refine: RefineName | None = None
    search: SearchName = "ninja"
    admit: int | Literal["all"] = 8
    representatives: int = 5
    model: ModelName | None = None
    alphabet: AlphabetName | None = None
    collapse_identical: bool = False
    bootstrap: int = 0
    seed: int = 1
    keep_replicates: str | None = None
    format: FormatName | None = None
    similarity: bool = False
    missing: float | None = None
    symmetrize: bool = False
    duplicate_names: DuplicatesName = "refuse"
    names: str | None = None
    negative: NegativeName = "shift"
    root: str = "none"
    audit: int = 0
    memory: int | str | None = None
    threads: int | None = None
    store: StoreName | None = None
    leaf_rows: LeafRowsName = "auto"
    checkpoint_every: float = 60.0

    def __post_init__(self) -> None:
        defaults = {field.name: field.default for field in fields(self)}
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if value not in (
                defaults[name],
                *get_args(choices),
                *UNLISTED_MODELS * (name == "model"),
            ):
                raise OptionError(
                    f"{flag(name)} cannot be {value!r}; choose from {', '.join(get_args(choices))}"
                )
        if self.admit != "all":
            self._check_count("admit", 1, ", or all")
        for name, least in (("audit", 0), ("bootstrap", 0), ("seed", 0), ("representatives", 1)):
            self._check_count(name, least)
        if self.missing is not None and not 0 <= self.missing <= MAX_DISTANCE:
            raise OptionError("--missing needs a distance, 0 or more")
        self._check_combination()
        # A job may be resumed from another folder.
        for name in ("names", "keep_replicates"):
            if path := getattr(self, name):
                object.__setattr__(self, name, os.path.abspath(path))
        if self.threads is not None:
            self._check_count("threads", 1)
        if not self.checkpoint_every >= 0:
            raise OptionError("--checkpoint-every needs a number of seconds, 0 or more")
        if isinstance(self.memory, str):
            parse_size(self.memory)
        elif self.memory is not None:
            self._check_count("memory", 1, " of bytes, or a size such as '4G'")

    @property
    def memory_bytes(self) -> int | None:
        return parse_size(self.memory) if isinstance(self.memory, str) else self.memory

    def as_record(self) -> dict[str, Any]:
        return asdict(self)

    def _check_combination(self) -> None:
        is_exact = self.method in ("nj", "bionj")
        for name, is_of_use, needs in (
            ("search", is_exact, "--method nj or bionj"),
            ("audit", is_exact, "--method nj or bionj, whose joins are minima"),
            ("admit", is_exact and self.search == "ninja", "--search ninja"),
            ("representatives", self.method == "stc", "--method stc"),
            ("keep_replicates", self.bootstrap > 0, "--bootstrap"),
            ("bootstrap", self.model != "onegap", "a model that does not count runs of gaps"),
        ):
            if not is_of_use and getattr(self, name) != getattr(Options, name):
                raise OptionError(f"{flag(name)} needs {needs}; change one or the other")

    def _check_count(self, name: str, least: int, otherwise: str = "") -> None:
        value = getattr(self, name)
        if not isinstance(value, int) or value < least:
            raise OptionError(f"{flag(name)} needs a whole number from {least} up{otherwise}")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
