import json

import pytest

from ninja_py.errors import OptionError
from ninja_py.options import OPTIONS, Options
from ninja_py.registry.entries import load
from ninja_py.registry.formats import FORMATS, KINDS
from ninja_py.registry.models import MODELS


@pytest.mark.parametrize(
    ("given", "recorded"),
    [
        ({"admit": "12"}, 12),
        ({"admit": "all"}, "all"),
        ({"memory": "auto"}, None),
        ({"missing_codes": "none"}, []),
        ({"missing_codes": -9}, ["-9"]),
        ({"constant_sites": 7}, [7]),
        ({"constant_sites": "1, 2,3,4"}, [1, 2, 3, 4]),
        ({"constant_sites": (1, 2, 3, 4)}, [1, 2, 3, 4]),
        ({"pair_columns": "a,b, d"}, ["a", "b", "d"]),
        ({"pair_columns": (1, 2, 4)}, ["1", "2", "4"]),
    ],
)
def test_a_value_is_recorded_in_a_form_that_reads_back_the_same(given, recorded):
    options = Options(**given)
    assert getattr(options, *given) == recorded
    assert Options(**json.loads(json.dumps(options.as_record()))) == options


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"method": "ml"}, "choose from nj, bionj"),
        ({"admit": "0"}, "--admit needs a whole number"),
        ({"min_coverage": 90}, "a share from 0 to 1"),
        ({"min_coverage": "most"}, "a share from 0 to 1"),
        ({"gamma": float("nan")}, "--gamma needs"),
        ({"constant_sites": "1,2"}, "one count, or four"),
        ({"constant_sites": -1}, "one count, or four"),
        ({"pair_columns": "1,1,3"}, "three different"),
        ({"similarity": "false"}, "--similarity needs True or False"),
        ({"disk": "0G"}, "--disk needs a size above 0"),
        ({"missing_codes": "0,none"}, "or none"),
        ({"support": "tbe"}, "--support needs --bootstrap"),
        ({"start_tree": "t.nwk", "method": "upgma"}, "--start-tree needs"),
        ({"similarity": True, "no_similarity": True}, "without --similarity"),
    ],
)
def test_a_bad_value_is_refused_by_its_flag(given, words):
    with pytest.raises(OptionError, match=words):
        Options(**given)


def test_every_entry_of_the_registry_names_real_code():
    references = [kind.input_class for kind in KINDS.values()]
    references += [each for entry in FORMATS for each in (entry.reader, entry.recogniser) if each]
    references += [model.definition for model in MODELS]
    assert all(map(load, references))
    named_kinds = {kind for option in OPTIONS.values() for kind in option.kinds or ()}
    assert named_kinds | {entry.kind for entry in FORMATS} == set(KINDS)
