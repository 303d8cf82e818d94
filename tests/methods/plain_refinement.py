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
