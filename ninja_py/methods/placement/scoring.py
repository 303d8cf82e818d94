"""The log of the chance of a newcomer's letters, given those of a neighbourhood, at many places.

That leaves out the chance of those other letters, so the scores of two neighbourhoods can be
compared. Places and lengths lie on a grid, which lets the columns pass by once, however many.
"""

from typing import Any, NamedTuple

import numpy as np

from ninja_py.arrays import Array, aligned_zeros
from ninja_py.compiled.jit import inline, kernel, uint64
from ninja_py.compiled.simd import (
    LANES,
    WIDE_LANES,
    convert,
    gather,
    lane_bits,
    lane_numbers,
    lane_of,
    lane_sum,
    load_whole,
    load_wide,
    popcount,
    prefetch,
    store_whole,
    trailing_zeros,
    where,
)
from ninja_py.distances.sequences.letters import STRETCH_COLUMNS
from ninja_py.distances.sequences.logarithms import minus_log
from ninja_py.methods.likelihood import partials
from ninja_py.methods.likelihood.substitution import Substitutions, fill_chances
from ninja_py.methods.placement.growing_tree import NONE

_LN2 = 0.6931471805599453


class Trial(NamedTuple):
    """Steps `first..stop` are tried at these shares and lengths. `scores[step, share, length]`."""

    first: int
    stop: int
    shares: Array
    lengths: Array
    # What turns the tree's lengths into substitutions a site, and the least of those.
    per_site: float
    shortest: float
    scores: Array


class Scratch(NamedTuple):
    # The chances along each step; along the two parts of its edge; and along each new branch.
    of_steps: Array
    of_parts: Array
    of_branches: Array
    # By step, the partials of all beyond its node, at that node and at the one before; and of all
    # else, at the one before.
    beyond: Array
    brought: Array
    behind: Array
    # The newcomer's at the foot of each new branch, and a few to work in.
    newcomer: Array
    spare: Array
    # The chance of the columns so far at each place, as a number near 1 and a power of two.
    products: Array
    exponents: Array
    # The telling columns, and the rows of the leaves.
    columns: Array
    leaf_rows: Array


def new_scratch(states: int, steps: int, places: int, lengths: int) -> Scratch:
    """For trials of at most so many places and lengths."""

    def rows_of(count: int, width: int, dtype: type = np.float32) -> Array:
        return aligned_zeros((count, width), dtype)

    return Scratch(
        of_steps=rows_of(steps, states**2),
        of_parts=rows_of(2 * places, states**2),
        of_branches=rows_of(lengths, states**2),
        beyond=rows_of(steps, states * LANES),
        brought=rows_of(steps, states * LANES),
        behind=rows_of(steps, states * LANES),
        newcomer=rows_of(lengths, states * LANES),
        spare=rows_of(4, states * LANES),
        products=rows_of(places, lengths * LANES),
        exponents=rows_of(places, lengths * LANES, np.int32),
        # A replicate may draw a stretch's columns several times.
        columns=np.zeros(4 * STRETCH_COLUMNS, np.uint32),
        leaf_rows=np.zeros(steps, np.uint64),
    )


@inline
def _fill_all_chances(model: Substitutions, steps: Array, trial: Trial, scratch: Scratch) -> None:
    per_site, shortest = trial.per_site, trial.shortest
    for k in range(1, len(steps)):
        length = per_site * (steps[k].length + steps[k].beyond)
        fill_chances(model, max(length, shortest), scratch.of_steps[k])
    part = 0
    for k in range(trial.first, trial.stop):
        length = max(per_site * steps[k].length, shortest)
        for share in trial.shares:
            for way in (share * length + per_site * steps[k].beyond, (1 - share) * length):
                fill_chances(model, way, scratch.of_parts[part])
                part += 1
    for k, length in enumerate(trial.lengths):
        fill_chances(model, max(length, shortest / 16), scratch.of_branches[k])


@inline
def _telling_columns(
    states: int, steps: Array, rows: Array, places: Array, scratch: Scratch
) -> tuple[int, int]:
    """List the newcomer's columns, but for those where several leaves have its letter and none
    another. Returns how many there are of each kind."""
    columns, listed, unchanged, leaves = scratch.columns, 0, 0, 0
    for k in range(1, len(steps)):
        scratch.leaf_rows[leaves] = places[k]
        leaves += steps[k].leaf != NONE
    for start in range(0, rows.shape[1], WIDE_LANES):
        own = load_wide(rows[places[0]], start, 0)
        has_letter = lane_bits(own < states)
        if has_letter == 0:
            continue
        others = agreeing = own ^ own
        for row in scratch.leaf_rows[:leaves]:
            prefetch(rows[row], start + 4 * WIDE_LANES)
            theirs = load_wide(rows[row], start, 0)
            others |= where(theirs < states, theirs ^ own, 0)
            agreeing += convert(theirs == own, np.uint8)
        telling = has_letter & lane_bits((others != 0) | (agreeing <= leaves // 8))
        unchanged += popcount(has_letter ^ telling)
        while telling:
            columns[listed] = start + trailing_zeros(telling)
            listed += 1
            telling &= telling - 1
    return listed, unchanged


@inline
def _prune(
    model: Substitutions, steps: Array, rows: Array, places: Array, columns: Any, stop: int,
    scratch: Scratch,
) -> None:  # fmt: skip
    """The partials beyond every step, and those behind the steps up to `stop`."""
    beyond, brought, behind = scratch.beyond, scratch.brought, scratch.behind
    for k in range(len(steps) - 1, 0, -1):
        step = steps[k]
        if step.leaf != NONE:
            codes = convert(gather(rows[places[k]], columns), np.int32)
            partials.of_letters(model, codes, beyond[k])
        else:
            partials.of_nothing(model, beyond[k])
        for after in range(step.first_after, step.stop_after):
            partials.meet(model, beyond[k], brought[after], beyond[k])
        partials.along(model, scratch.of_steps[k], beyond[k], brought[k])
    for k in range(1, stop):
        before = steps[k].before
        if before:
            partials.along(model, scratch.of_steps[before], behind[before], behind[k])
        else:
            partials.of_nothing(model, behind[k])
        for other in range(steps[before].first_after, steps[before].stop_after):
            if other != k:
                partials.meet(model, behind[k], brought[other], behind[k])


@inline
def _multiply_in(model: Substitutions, trial: Trial, scratch: Scratch) -> None:
    """The chance of the newcomer's letters in these 16 columns, at every place."""
    near, far, point, nothing = (
        scratch.spare[0],
        scratch.spare[1],
        scratch.spare[2],
        scratch.spare[3],
    )
    partials.of_nothing(model, nothing)
    for place in range((trial.stop - trial.first) * len(trial.shares)):
        k = trial.first + place // len(trial.shares)
        partials.along(model, scratch.of_parts[2 * place], scratch.beyond[k], near)
        partials.along(model, scratch.of_parts[2 * place + 1], scratch.behind[k], far)
        partials.meet(model, near, far, point)
        given = 1 / partials.chance_of_all(model, point, nothing)
        products, exponents = scratch.products[place], scratch.exponents[place]
        for length in range(len(trial.lengths)):
            at, chance = (
                length * LANES,
                partials.chance_of_all(model, point, scratch.newcomer[length]),
            )
            product = load_whole(products, at) * (chance * given)
            taken = partials.exponents_of(product)
            store_whole(products, at, product * partials.power_of_two(0 - taken))
            store_whole(exponents, at, load_whole(exponents, at) + taken)


@kernel
def add_stretch(
    model: Substitutions, steps: Array, rows: Array, places: Array, constant: int, trial: Trial,
    scratch: Scratch,
) -> None:  # fmt: skip
    """Add a stretch of columns to the scores, and so many `constant` ones."""
    states, shares = len(model.frequencies), len(trial.shares)
    _fill_all_chances(model, steps, trial, scratch)
    listed, unchanged = _telling_columns(states, steps, rows, places, scratch)
    _add_unchanged(model, constant + unchanged, trial, scratch)
    tried = (trial.stop - trial.first) * shares
    for place in range(tried):
        for at in range(0, len(trial.lengths) * LANES, LANES):
            store_whole(scratch.products[place], at, convert(1, np.float32))
            store_whole(scratch.exponents[place], at, convert(0, np.int32))
    for start in range(0, listed, LANES):
        is_listed = lane_numbers() < listed - start
        columns = where(is_listed, load_whole(scratch.columns, start), 0)
        own = where(is_listed, convert(gather(rows[places[0]], columns), np.int32), states)
        partials.of_letters(model, own, scratch.spare[0])
        for k in range(len(trial.lengths)):
            partials.along(model, scratch.of_branches[k], scratch.spare[0], scratch.newcomer[k])
        _prune(model, steps, rows, places, columns, trial.stop, scratch)
        _multiply_in(model, trial, scratch)
    for place in range(tried if listed else 0):
        scores = trial.scores[trial.first + place // shares, place % shares]
        for k in range(len(scores)):
            products = load_whole(scratch.products[place], k * LANES)
            scores[k] -= lane_sum(minus_log(products, 1 - products))
            scores[k] += _LN2 * lane_sum(load_whole(scratch.exponents[place], k * LANES))


@inline
def _add_unchanged(model: Substitutions, columns: int, trial: Trial, scratch: Scratch) -> None:
    """In these columns all that counts is that nothing happened on the new branch."""
    states = len(model.frequencies)
    for k in range(len(trial.lengths)):
        changed = 0.0
        for at in range(states * states):
            if at % (states + 1):
                changed += model.frequencies[at // states] * scratch.of_branches[k, uint64(at)]
        chance = convert(changed, np.float32)
        cost = np.float64(columns) * lane_of(minus_log(1 - chance, chance), 0)
        for step in range(trial.first, trial.stop):
            for share in range(len(trial.shares)):
                trial.scores[step, share, k] -= cost
