"""What a file says of its own values: that they are distances, or that they are similarities."""

import re
from pathlib import PurePath

# fmt: off
_SIMILARITY_WORDS = frozenset({
    "aai", "ani", "anib", "anim", "containment", "correlation", "cosine", "dst", "fident", "gani",
    "ibs", "ident", "identities", "identity", "jaccard", "kinship", "orthoani", "pid", "pident",
    "sim", "similarities", "similarity", "tani",
})
# fmt: on
_DISTANCE_WORD = re.compile(r"dist(ance)?s?\b|dissim|diverg|differ|\b1(00)? ?- ?[a-z]")
_PLAIN_DISTANCE = re.compile(rb"(?i)(mash.?|snp.?)?dist(ance)?s?")
# These programs write similarities by default, and the same header for distances.
_PROGRAMS = {b"#Dashing2": "Dashing2", b"kmer-length:": "kmer-db"}
_SIMILARITY_ENDINGS = frozenset({".ani", ".jaccard", ".king", ".mibs", ".pim"})


def is_plain_distance(heading: bytes) -> bool:
    """Whether the heading is "distance" or the like, with no hint that there may be other kinds."""
    return _PLAIN_DISTANCE.fullmatch(heading) is not None


def means_distance(heading: bytes) -> bool:
    return _DISTANCE_WORD.search(_spaced(heading)) is not None


def means_similarity(heading: bytes) -> bool:
    words = re.findall(r"[a-z]+", _spaced(heading))
    return not _SIMILARITY_WORDS.isdisjoint(words) and not means_distance(heading)


def sign_in_titles(titles: list[bytes]) -> str | None:
    """What the titles and the corner cell of a table say of similarities, as a clause."""
    for title in titles:
        for mark, program in _PROGRAMS.items():
            if title.startswith(mark):
                return f"{program} writes similarities unless it is asked for a distance"
    if not any(map(means_distance, titles)):
        for title in filter(means_similarity, titles):
            return f"the heading {title[:60].decode(errors='replace')!r} suggests similarities"
    return None


def sign_in_file_name(source: str) -> str | None:
    for ending in PurePath(source).suffixes[-2:]:
        if ending.lower() in _SIMILARITY_ENDINGS:
            return f"the ending {ending} suggests similarities"
    return None


def _spaced(heading: bytes) -> str:
    return heading.decode(errors="replace").lower().replace("_", " ")
