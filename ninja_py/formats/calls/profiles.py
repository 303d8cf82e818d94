"""Tables of allele profiles, or of presence and absence; and what a 0 in them means."""

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ninja_py.arrays import Array
from ninja_py.errors import InputError
from ninja_py.formats.calls import mlst
from ninja_py.formats.calls.allele_labels import KEY_OF_0, KEY_OF_1, KEY_OF_2, Labels
from ninja_py.formats.calls.loci import is_of_a_scheme, loci_among_rows
from ninja_py.formats.calls.profile_shape import PRODUCERS_CORNER, open_table
from ninja_py.formats.calls.table import Batches, Roles, SampleTable, Turned, batches_of, roles_in
from ninja_py.formats.settings import ReadSettings
from ninja_py.formats.text.stream import Stream

# Schemes of repeat counts, in which 0 is an allele, are smaller.
_FEWEST_LOCI_OF_A_CORE_SCHEME = 100
# More zeros than this share are likelier counts than failed calls.
_MOST_MISSING = 0.25


@dataclass(frozen=True)
class Profiles:
    source: str
    loci: int
    # Some samples' names, and their `keys[sample, locus]`.
    batches: Batches
    # How much has been read, from 0 to 1.
    progress: Callable[[], float]
    # Only the whole table tells, so it is asked after the last batch. It may refuse the table.
    zero_is_missing: Callable[[], bool]
    locus_names: Callable[[], list[str]]


def one_table_of(first: Profiles, tables: Iterator[Profiles]) -> Profiles:
    """The samples of all the tables, with the loci in the order of the first."""
    wanted, zeros_are_missing = first.locus_names(), []

    def batches() -> Batches:
        for table in tables:
            own = table.locus_names()
            place_of = {name: place for place, name in enumerate(own)}
            if own != wanted and (odd := set(own) ^ set(wanted) or len(place_of) < len(own)):
                example = "" if odd is True else f" ({min(odd)!r} is in only one of them)"
                raise InputError(
                    f"{table.source}: its loci are not those of {first.source}{example}; type all "
                    "the samples with one scheme"
                )
            places = slice(None) if own == wanted else [place_of[name] for name in wanted]
            for names, keys in table.batches:
                yield names, np.ascontiguousarray(keys[:, places])
            zeros_are_missing.append(table.zero_is_missing())

    return replace(first, batches=batches(), zero_is_missing=lambda: any(zeros_are_missing))


def read(stream: Stream, settings: ReadSettings) -> Profiles:
    return profiles_in(open_table(stream, settings), settings)


def profiles_in(table: SampleTable, settings: ReadSettings) -> Profiles:
    is_mlst_full = table.headings == mlst.FULL_HEADINGS and not settings.has_older_defaults
    if is_mlst_full or not table.headings:
        table = mlst.as_table(table)
    roles, labels = roles_in(table, settings), Labels(settings)
    batches, loci = batches_of(table, roles, labels, settings), int(roles.is_wanted.sum())

    def zero_is_missing() -> bool:
        return _zero_is_missing(table, roles, labels, loci, settings)

    headings = functools.partial(_chosen, table.headings, roles.is_wanted)
    if not roles.has_loci_in_rows:
        return Profiles(table.source, loci, batches, table.progress, zero_is_missing, headings)
    turned = Turned(table.source, batches, settings)
    is_locus = loci_among_rows(table.source, turned.row_names, settings)
    if not (loci := int(is_locus.sum())):
        raise table.error("no row holds alleles; check the file, and --ignore-columns")
    settings.monitor.note(f"{table.source}: each row is a locus, and each column a sample")
    samples = itertools.compress(table.headings, roles.is_wanted)
    batches = (
        (list(itertools.islice(samples, len(keys))), keys.compress(is_locus, 1).astype(np.uint64))
        for keys in turned.columns()
    )
    row_names = functools.partial(_chosen, turned.row_names, is_locus)
    return Profiles(table.source, loci, batches, turned.progress, zero_is_missing, row_names)


def _chosen(names: list[str], is_chosen: Array) -> list[str]:
    return list(itertools.compress(names, is_chosen))


def _zero_is_missing(
    table: SampleTable, roles: Roles, labels: Labels, loci: int, settings: ReadSettings
) -> bool:
    options, source = settings.options, table.source
    if settings.has_older_defaults:
        return True
    has_codes = labels.has_typing_codes or any(b"\tINF-" in row for row in table.first_rows)
    is_from_typing = (
        has_codes
        or bool(PRODUCERS_CORNER.fullmatch(table.headings[roles.name_column]))
        or any(map(is_of_a_scheme, itertools.compress(table.headings, ~roles.is_wanted)))
    )
    if not is_from_typing:
        refuse_centred_dosages(table, labels)
    if not labels.zeros:
        return False
    if labels.keys == {KEY_OF_0, KEY_OF_1} and not has_codes:
        settings.monitor.note(f"{source}: it holds only 0 and 1, so 0 is absence, and is compared")
        return False
    is_said_to_be_profiles = is_from_typing or options.format == "profiles"
    if labels.keys <= {KEY_OF_0, KEY_OF_1, KEY_OF_2} and not is_said_to_be_profiles:
        raise table.error(
            "it holds only 0, 1 and 2, which could be dosages or alleles. For dosages, use "
            "--format genotypes; for alleles of which 0 is a missing one, use --format profiles "
            "--missing-codes 0"
        )
    if options.missing_codes is not None:
        return False
    may_be_counts = labels.has_few_values or labels.zeros > _MOST_MISSING * labels.cells
    if not is_from_typing and (
        loci < _FEWEST_LOCI_OF_A_CORE_SCHEME or (may_be_counts and not is_said_to_be_profiles)
    ):
        raise table.error(
            f"{labels.zeros:,} of its cells hold 0, and nothing shows which program made it. If 0 "
            "is a missing call, use --missing-codes 0. If it is a value, as in counts of repeats, "
            "use --missing-codes none, or list there the numbers that do mean no data"
        )
    return True


def refuse_centred_dosages(table: SampleTable, labels: Labels) -> None:
    if labels.may_be_centred_dosages:
        raise table.error(
            "it holds only -1, 0 and 1. If -1 is a missing call, use --missing-codes -1. If these "
            "are genotypes, add 1 to each, and use --format genotypes"
        )
