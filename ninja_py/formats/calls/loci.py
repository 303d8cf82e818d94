"""Which columns of a table of profiles are loci."""

import re
from collections.abc import Sequence

import numpy as np

from ninja_py.arrays import Array
from ninja_py.errors import InputError
from ninja_py.formats.calls.allele_labels import allele_of
from ninja_py.formats.settings import ReadSettings

# What typing programs and their databases put beside the loci.
_KNOWN_HEADING = re.compile(
    r"(?i)#.*|(cg|wg|r)?ST( ?\(.*\))?|CC|clonal.complex( ?\(.*\))?|species|(sub)?lineage|scheme"
    r"|isolate|aliases|HC\d+.*|(complex|cluster).type|LINcode.*"
)
# Metadata that may well be numbers.
_LIKELY_HEADING = re.compile(
    r"(?i)(.*[ _.-])?(id|year|month|day|date|age|ST|cluster|group|clade|sero(type|var|group)"
    r"|country|region|source|host|name|sample|strain|barcode|accession|coverage|contigs|n50"
    r"|length|size|targets|missing|comments?|notes?)|Unnamed: \d+|"
)
_MOST_SHOWN = 20


def holds_words(cells: Sequence[bytes]) -> bool:
    """Whether a column has more unknown codes than alleles. Missing cells say nothing."""
    if b"".join(cells).isdigit():
        return False
    labels = list(map(allele_of, cells))
    return labels.count(None) > sum(map(bool, labels))


def likely_loci(headings: list[str], columns: Sequence[Sequence[bytes]]) -> Array:
    """Told from each column's heading and first cells."""
    return np.array(
        [
            not (_is_metadata(heading) or holds_words(cells))
            for heading, cells in zip(headings, columns, strict=True)
        ],
        np.bool_,
    )


def choose_loci(
    source: str, headings: list[str], columns: Sequence[Sequence[bytes]], settings: ReadSettings
) -> Array:
    """Which of the columns, those after the names, are loci; the user hears of the others."""
    monitor, ignored = settings.monitor, settings.options.ignore_columns
    if ignored is None:
        is_locus = likely_loci(headings, columns)
        others = [
            heading
            for heading, cells, locus in zip(headings, columns, is_locus, strict=True)
            if not locus and (heading or any(cells))
        ]
        if others:
            say = monitor.note if all(map(_KNOWN_HEADING.fullmatch, others)) else monitor.warn
            say(f"{source}: taken as not loci: {_listed(others)}; --ignore-columns overrides this")
    else:
        if unknown := [heading for heading in ignored if heading and heading not in headings]:
            raise InputError(
                f"{source}: no column after the names is headed {unknown[0]!r}; "
                "correct --ignore-columns"
            )
        is_locus = np.array([bool(each) and each not in ignored for each in headings], np.bool_)
        if kept := [
            each for each in headings if each and each not in ignored and _is_metadata(each)
        ]:
            monitor.note(
                f"{source}: taken as loci, as --ignore-columns lacks them: {_listed(kept)}"
            )
    if not is_locus.any():
        raise InputError(
            f"{source}: no column holds alleles; a table of profiles needs a sample a row, its "
            "name first, and a locus a column. Check the file, and --ignore-columns"
        )
    return is_locus


def _is_metadata(heading: str) -> bool:
    return bool(_KNOWN_HEADING.fullmatch(heading) or _LIKELY_HEADING.fullmatch(heading))


def _listed(headings: list[str]) -> str:
    more = f" and {len(headings) - _MOST_SHOWN:,} more" if len(headings) > _MOST_SHOWN else ""
    return ", ".join(map(repr, headings[:_MOST_SHOWN])) + more
