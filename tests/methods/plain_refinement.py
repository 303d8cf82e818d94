"""Slow twins of the refinements, on a tree that is a dictionary of each node's neighbours."""

import numpy as np


def neighbours_of(tree):
    """From a `HungTree`."""
    near = {node: set() for node in range(len(tree.parents))}
    links = [(node, up) for node, up in enumerate(tree.parents.tolist()) if up >= 0]
    for one, other in [*links, (0, int(tree.top))]:
        near[one].add(other)
        near[other].add(one)
    return near


def weights(near, node, came_from):
    """Each leaf's balanced weight in the subtree at `node` that faces away from `came_from`."""
    found, waiting = np.zeros(len(near) // 2 + 1), [(node, came_from, 1.0)]
    for at, last, weight in waiting:
        if len(near[at]) == 1:
            found[at] = weight
        waiting += [(onward, at, weight / 2) for onward in near[at] - {last}]
    return found


def length(near, matrix):
    """Pauplin's formula."""
    rows = [weights(near, *near[leaf], leaf) for leaf in range(len(matrix))]
    return (np.array(rows) * matrix).sum() / 2


def sides(near):
    return {
        frozenset(np.flatnonzero(weights(near, node, other)).tolist())
        for node in near
        for other in near[node]
    }


def regrafted(near, reach):
    """Every tree in which one subtree has moved across at most `reach` edges."""

    def relink(tree, cut, joined):
        tree = {node: set(others) for node, others in tree.items()}
        for change, pairs in ((set.remove, cut), (set.add, joined)):
            for one, other in pairs:
                change(tree[one], other)
                change(tree[other], one)
        return tree

    for joint in (node for node in near if len(near[node]) == 3):
        for moving in near[joint]:
            x, y = near[joint] - {moving}
            pruned = relink(near, [(joint, x), (joint, y)], [(x, y)])
            waiting = [(x, y, 1), (y, x, 1)]
            for at, last, crossed in waiting:
                for onward in pruned[at] - {last} if crossed <= reach else ():
                    yield relink(pruned, [(at, onward)], [(at, joint), (joint, onward)])
                    waiting.append((onward, at, crossed + 1))


def textbook_bnni(near, matrix, least_gain):
    while True:
        best = min(regrafted(near, 1), key=lambda tree: length(tree, matrix))
        if length(near, matrix) - length(best, matrix) <= least_gain:
            return near
        near = best


def branch_length(near, matrix, one, other):
    def halves(node, came_from):
        beyond = [weights(near, onward, node) for onward in near[node] - {came_from}]
        return beyond or [weights(near, node, came_from)] * 2

    (a, b), (c, d) = halves(one, other), halves(other, one)
    return (a + b) @ matrix @ (c + d) / 4 - (a @ matrix @ b + c @ matrix @ d) / 2


def weighted_gains(near, matrix, least_variance):
    """For each inner edge, the most that an interchange gains, with inverse-variance weights."""
    lengths = {(x, y): max(branch_length(near, matrix, x, y), 0) for x in near for y in near[x]}
    least = least_variance * sum(lengths.values()) / 2 / len(near)

    def estimate(node, came_from):
        own = lengths[node, came_from] + least
        if len(near[node]) == 1:
            return weights(near, node, came_from), own
        (x, vx), (y, vy) = (estimate(onward, node) for onward in near[node] - {came_from})
        variance = 1 / (1 / vx + 1 / vy)
        return (x / vx + y / vy) * variance, variance + own

    for one, other in lengths:
        if one < other and len(near[one]) == len(near[other]) == 3:
            a, b = (estimate(node, one)[0] for node in near[one] - {other})
            c, d = (estimate(node, other)[0] for node in near[other] - {one})
            present, *others = (
                w @ matrix @ x + y @ matrix @ z
                for w, x, y, z in ((a, b, c, d), (a, c, b, d), (a, d, b, c))
            )
            yield (present - min(others)) / 4
