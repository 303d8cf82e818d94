"""Every option of a job, declared once. This module must stay quick to import."""

from dataclasses import asdict, dataclass, fields
from typing import Any, Literal, get_args

from ninja_py.errors import OptionError
from ninja_py.sizes import parse_size

SearchName = Literal["ninja", "canonical"]
ModelName = Literal["p", "jc", "k2p", "scoredist"]
AlphabetName = Literal["dna", "protein"]
NegativeName = Literal["shift", "keep"]
StoreName = Literal["zarr", "hdf5"]
LeafRowsName = Literal["auto", "stored", "computed"]

_CHOICES = {
    "search": SearchName,
    "model": ModelName,
    "alphabet": AlphabetName,
    "negative": NegativeName,
    "store": StoreName,
    "leaf_rows": LeafRowsName,
}
# Saved work is good only for the same values of these.
DECIDE_THE_JOINS = ("search", "admit", "model", "alphabet", "collapse_identical")


@dataclass(frozen=True)
class Options:
    search: SearchName = "ninja"
    admit: int | Literal["all"] = 8
    model: ModelName | None = None
    alphabet: AlphabetName | None = None
    collapse_identical: bool = False
    negative: NegativeName = "shift"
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
            if value != defaults[name] and value not in get_args(choices):
                raise OptionError(
                    f"{flag(name)} cannot be {value!r}; choose from {', '.join(get_args(choices))}"
                )
        if self.admit != "all":
            self._check_count("admit", 1, ", or all")
        self._check_count("audit", 0)
        if self.threads is not None:
            self._check_count("threads", 1)
        if not self.checkpoint_every >= 0:
            raise OptionError("--checkpoint-every needs a number of seconds, 0 or more")
        if isinstance(self.memory, str):
            parse_size(self.memory)
        elif self.memory is not None:
            self._check_count("memory", 1, " of bytes, or a size such as '4G'")

    def as_record(self) -> dict[str, Any]:
        return asdict(self)

    def _check_count(self, name: str, least: int, otherwise: str = "") -> None:
        value = getattr(self, name)
        if not isinstance(value, int) or value < least:
            raise OptionError(f"{flag(name)} needs a whole number from {least} up{otherwise}")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
