"""All that work directories of older formats need. Each is brought up to date as it is read.

A job that was begun in an older format also keeps its defaults: see `has_older_defaults`.
"""

import math
from typing import Any

import numpy as np

from ninja_py.sizes import parse_size
from ninja_py.storage.state_file import StateReader

# The first format whose jobs stop and ask, and have today's models; and the first that places.
FORMAT_OF_THE_DEFAULTS, FORMAT_OF_PLACING = 3, 4


def upgrade_plan(record: dict[str, Any]) -> None:
    record.setdefault("first_format", record["format"])
    record["job"].setdefault("more_inputs", [])
    options = record["job"]["options"]
    # Up to format 2 a size of 0 set no limit.
    if isinstance(disk := options.get("disk"), str) and not parse_size(disk):
        options["disk"] = None


def upgrade_state(state: StateReader) -> None:
    """A state is known by its arrays."""
    if "leaf_sums" in state:
        _upgrade_joins(state)
    elif "links" in state:
        _upgrade_refinement(state)
    elif "checksums" in state:
        _upgrade_reading(state)
    state.facts.setdefault("warnings", [])
    state.facts.setdefault("start_digest", None)


def _upgrade_joins(state: StateReader) -> None:
    facts, n = state.facts, len(state["ids"]) + len(state["steps"])
    # Format 1 set no limit to the scale, and its search's saved bounds hold only without one.
    facts.setdefault("scale_limit", math.inf)
    # It admitted each leaf as it was summed.
    facts.setdefault("leaves_admitted", len(state["leaf_sums"]))
    if "joined_rows" in state:
        # It gave each row a whole row of the store, and its number in place of its start.
        state.supply("packed_rows", state["joined_rows"] * [1, n, 1, 1])
    if "capped" not in state:
        # Up to format 2 the first pass counted no capped pairs. One over pairs starts again.
        state.supply("capped", np.zeros(n, np.int64))
        facts.update(capped_rows=0, pair_pass_rows=0)


def _upgrade_refinement(state: StateReader) -> None:
    # Up to format 3 nothing moved across the whole tree.
    state.facts.setdefault("far_rounds_left", 0)
    if "stage" not in state.facts:
        # Format 1 had no stages, and its tree is taken for the start.
        state.facts.update(stage=0, start_length=-math.inf, rounds=0, swaps_of_stage=0)
        leaves = len(state["links"]) + 2
        state.supply("pending", np.arange(2 * leaves - 2) >= leaves)


def _upgrade_reading(state: StateReader) -> None:
    facts = state.facts
    facts.setdefault("doubt", None)
    if "findings" not in facts:
        # Format 1 did not note which halves of a square hold values.
        facts["findings"] = {"identity": facts["identity"], "lower_half": True, "upper_half": True}
