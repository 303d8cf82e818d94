"""Taking only some of an alignment's sequences as they pass, so that the others cost nothing."""

from collections.abc import Iterable, Iterator

from ninja_py.errors import InputError
from ninja_py.formats.name_index import NameIndex
from ninja_py.formats.name_lists import NameList
from ninja_py.formats.names import check_count, find_names
from ninja_py.formats.settings import ReadSettings

Record = tuple[str, bytes]


def only_samples(
    records: Iterable[Record], source: str, settings: ReadSettings
) -> Iterator[Record]:
    """Those that --samples names, under the names of --names if that is given."""
    assert settings.options.samples is not None
    listed = NameList.of(settings.options.samples, "samples", settings.monitor, settings.budget)
    # Which of a table's columns has the names shows only once they are all known.
    may_be_listed, given = NameIndex(sorted(listed.spellings())), find_names(None, settings) or []
    taken: dict[str, None] = {}
    count, name = 0, ""
    for own, letters in records:
        name, count = given[count] if count < len(given) else own, count + 1
        if may_be_listed.find(name) is not None:
            taken[name] = None
            yield name, letters
        del letters
    if given:
        check_count(source, given, count)
    if not count:
        return
    taxa = NameIndex(list(taken) or [name])
    if doubtful := taken.keys() ^ {taxa.names[i] for i in listed.find_all(taxa, source)}:
        raise InputError(
            f"{listed.source}: it is unclear whether this names {min(doubtful)!r}; list one whole "
            "name a line, and nothing else"
        )
