"""Finding the taxon that a user means, though another program may have spelt its name otherwise."""

import functools
import re
import unicodedata
from collections.abc import Iterable, Sequence

from ninja_py.errors import InputError
from ninja_py.trees.taxa import some_of

# Only an ending tells a path from a name such as England/NORW-319C4A3/2022.
_FILE_ENDING = re.compile(
    r"(?i)\.(fa|fas|fasta|fna|ffn|faa|fsa|fq|fastq|gb|gbk|gbff|gff3?|embl|msh|sig|bam|cram|vcf)"
    r"(\.(gz|bz2|xz|zst|ref))?$"
)
_ASSEMBLERS_SUFFIX = re.compile(
    r"(?i)([._-](contigs|scaffolds|assembly|genomic|consensus|sorted|filtered))+$"
)
_NCBI_ASSEMBLY = re.compile(r"GC[AF]_\d{9}\.\d+")


class NameIndex:
    """The exact name comes first. Another spelling counts only if it fits just one taxon."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self._exact = {name: place for place, name in enumerate(names)}

    def find(self, text: str) -> int | None:
        """The taxon's place among the names."""
        if (place := self._exact.get(text)) is not None:
            return place
        if (plain := _plain(text)) in self._by_plain_name:
            return self._by_plain_name[plain]
        if plain in self._by_sample_id:
            return self._by_sample_id[plain]
        known = self._by_plain_name
        return next((known[each] for each in _sample_ids(text) if each in known), None)

    def is_exact(self, text: str) -> bool:
        return text in self._exact

    def split(self, typed: str | Iterable[str]) -> list[str]:
        """Names that were typed with commas between, unless all the text is one name."""
        if not isinstance(typed, str):
            return [str(name) for name in typed]
        if self.find(typed) is not None:
            return [typed]
        return [name.strip() for name in typed.split(",") if name.strip()] or [typed]

    def find_all(self, typed: str | Iterable[str], source: str, option: str) -> list[int]:
        """The places of the taxa that an option names, each once."""
        names = self.split(typed)
        places = list(map(self.find, names))
        unknown = [name for name, place in zip(names, places, strict=True) if place is None]
        if unknown or not names:
            raise InputError(
                f"{source}: no taxon is named {some_of(unknown or [''])}; give {option} whole "
                f"names such as {self.names[0]!r}"
            )
        return [place for place in dict.fromkeys(places) if place is not None]

    @functools.cached_property
    def _by_plain_name(self) -> dict[str, int | None]:
        return _unambiguous((_plain(name), place) for place, name in enumerate(self.names))

    @functools.cached_property
    def _by_sample_id(self) -> dict[str, int | None]:
        return _unambiguous(
            (each, place) for place, name in enumerate(self.names) for each in _sample_ids(name)
        )


def composed(text: str) -> str:
    """An accent may be stored with its letter or, as macOS does, after it."""
    return unicodedata.normalize("NFC", text)


def _plain(name: str) -> str:
    """To Newick and NEXUS an underscore is a space, so programs change one into the other."""
    return composed(name).strip().replace("_", " ")


def _sample_ids(name: str) -> list[str]:
    """If it is the name of a file of sequences, what a sheet may call its sample."""
    if "." not in name or not (ending := _FILE_ENDING.search(name)):
        return []
    *folders, stem = re.split(r"[/\\]", name[: ending.start()])
    ids = [stem + ending[0], stem, _ASSEMBLERS_SUFFIX.sub("", stem), *_NCBI_ASSEMBLY.findall(stem)]
    if not _ASSEMBLERS_SUFFIX.sub("", f".{stem}"):
        # As in S1/contigs.fasta.
        ids += folders[-1:]
    return [_plain(each) for each in ids if each]


def _unambiguous(spellings: Iterable[tuple[str, int]]) -> dict[str, int | None]:
    places: dict[str, int | None] = {}
    for spelling, place in spellings:
        if places.setdefault(spelling, place) != place:
            places[spelling] = None
    return places
