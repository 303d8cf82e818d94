"""One join: the new cluster's row, its branches, and everyone's row sums.

Rows are float32, so subtracting an offset of 0.02 from a placeholder of 999999 would leave an
error as large as the real distances. But NJ chooses alike when a constant is added to all the
distances of one cluster. So where some distances lie far beyond the scale, rows hold
d_ij - lift_i - lift_j, and the offsets go into the lifts, which are float64. A row is then a plain
mean of its children's, and a mean of equal placeholders is exact. Otherwise every lift is 0.
"""

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import inline, int64
from ninja_py.compiled.simd import (
    LANES,
    convert,
    fma,
    lane_max,
    lane_numbers,
    lane_sum,
    load_whole,
    maximum,
    store_whole,
    where,
)
from ninja_py.nj.clusters import ClusterArrays
from ninja_py.nj.replay import blend
from ninja_py.nj.rules import Pair, Rule, apply_rule, u_factor_for


@inline
def must_be_y(clusters: ClusterArrays, one: int, other: int, d: float) -> bool:
    """Whether column `one` is so far out that `blend` must cancel its distances first."""
    state = clusters.state
    return state["uses_lifts"] and d > state["scale"] and clusters.t[one] > clusters.t[other]


@inline
def join_rows(
    clusters: ClusterArrays, rule: Rule, x: int, y: int, row_x: Array, row_y: Array
) -> int:
    """Join the clusters in columns x and y, and return the new one's column.

    `row_x` becomes its row. Both rows must be current, and padded to whole vectors.
    """
    ids, columns, t, state = clusters.ids, clusters.columns, clusters.t, clusters.state
    new_id, last = len(ids) + state["joins"], state["live"] - 1
    _record_join(clusters, rule, x, y, np.float64(row_x[y]))

    columns[ids[x]] = columns[ids[y]] = -1
    ids[x] = new_id
    row_x[y], row_y[y], t[y], ids[y] = row_x[last], row_y[last], t[last], ids[last]
    new = y if x == last else x
    columns[new_id] = new
    if y != last:
        columns[ids[y]] = y

    _blend_rows(clusters, new, last, row_x, row_y)
    state["joins"] += 1
    state["live"], state["u_factor"] = last, u_factor_for(last)
    return new


@inline
def _record_join(clusters: ClusterArrays, rule: Rule, x: int, y: int, d: float) -> None:
    """Ask the rule, and write down its step and branches. `d` is as the rows have it."""
    lifts, state = clusters.lifts, clusters.state
    p, live = state["joins"], state["live"]
    i, j, new = int64(clusters.ids[x]), int64(clusters.ids[y]), len(clusters.ids) + p
    excess = clusters.t[x] - clusters.t[y] + (live - 2) * (lifts[i] - lifts[j])
    join = apply_rule(rule, Pair(i, j, new, live, d + lifts[i] + lifts[j], excess))
    step = clusters.steps[p]
    step["x"], step["y"], step["weight"], step["offset"] = x, y, join.weight, join.offset
    if state["uses_lifts"]:
        # Only a join across a huge distance has an offset, which takes that distance out.
        step["offset"] = (1 - join.weight) * d if d > state["scale"] else 0.0
        inherited = join.weight * lifts[i] + (1 - join.weight) * lifts[j]
        lifts[new] = inherited + (np.float64(step["offset"]) - join.offset)
    clusters.children[p, 0], clusters.children[p, 1] = i, j
    clusters.lengths[p, 0], clusters.lengths[p, 1] = join.to_x, join.to_y
    state["last_distance"] = d


@inline
def _blend_rows(clusters: ClusterArrays, new: int, live: int, row_x: Array, row_y: Array) -> None:
    """Make the new row in `row_x` and update the `live` row sums that remain, in one pass.

    The largest rise of any u is added to the drift. So between two moments, no u has risen by
    more than the drift has.
    """
    t, state = clusters.t, clusters.state
    step, uses_row_sums = clusters.steps[state["joins"]], state["uses_row_sums"]
    weight, offset, u_factor = step["weight"], step["offset"], u_factor_for(live)
    # The share by which u would grow if t stayed as it is.
    growth = 1 - state["u_factor"] / u_factor
    # Rows and `t` are padded to whole vectors. Zeros there add nothing.
    t[live] = 0
    for k in range(live, -(-live // LANES) * LANES):
        row_x[k] = row_y[k] = 0
    with_own_column, with_padding = new - new % LANES, live - live % LANES
    total = rise = convert(0, np.float64)
    for k in range(0, live, LANES):
        from_x, from_y = load_whole(row_x, k), load_whole(row_y, k)
        joined = blend(from_x, from_y, weight, offset)
        if k in (with_own_column, with_padding):
            lanes = lane_numbers() + k
            joined = where((lanes < live) & (lanes != new), joined, 0)
        store_whole(row_x, k, joined)
        if uses_row_sums:
            wide, t_old = convert(joined, np.float64), load_whole(t, k)
            change = wide - (convert(from_x, np.float64) + convert(from_y, np.float64))
            store_whole(t, k, t_old + change)
            total += wide
            rise = maximum(fma(t_old, growth, change), rise)
    t[new] = lane_sum(total)
    state["drift"] += lane_max(rise) * u_factor
