"""Slow, plain twins of the fast algorithms, in float64."""

import itertools

import numpy as np


def replay(matrix, table, bionj=False):
    """Follow a join table; return how far off its worst join is, and its worst length."""
    n = len(matrix)
    d = np.zeros((2 * n, 2 * n))
    d[:n, :n] = matrix
    v = d.copy()
    live = list(range(n))
    worst_join = worst_length = 0.0
    for new, ((a, b), lengths) in enumerate(zip(table.children, table.lengths, strict=True), n):
        now = d[np.ix_(live, live)]
        u = now.sum(axis=1) / max(len(live) - 2, 1)
        delta = now - u[:, None] - u[None, :]
        np.fill_diagonal(delta, np.inf)
        x, y = live.index(a), live.index(b)
        worst_join = max(worst_join, delta[x, y] - delta.min())
        to_a = (d[a, b] + u[x] - u[y]) / 2
        worst_length = max(worst_length, abs(lengths[0] - to_a), abs(lengths[1] - d[a, b] + to_a))
        weight, others = 0.5, [cluster for cluster in live if cluster not in (a, b)]
        if bionj and others and v[a, b]:
            weight = np.clip(0.5 + (v[b, others] - v[a, others]).mean() / (2 * v[a, b]), 0, 1)
        d[new] = d[:, new] = weight * (d[a] - to_a) + (1 - weight) * (d[b] - d[a, b] + to_a)
        v[new] = v[:, new] = weight * v[a] + (1 - weight) * (v[b] - weight * v[a, b])
        d[new, new] = v[new, new] = 0
        live = [cluster for cluster in live if cluster not in (a, b)] + [new]
    assert len(live) == 1
    return worst_join, worst_length


def caught_up(rows, steps):
    """The rows after these joins, a column at a time."""
    columns = list(rows.astype(float).T)
    for x, y, weight, offset in steps.tolist():
        columns[x] = weight * columns[x] + (1 - weight) * columns[y] - offset
        columns[y] = columns[-1]
        columns.pop()
    return np.array(columns).T


def fast_neighbor_joining(matrix):
    """The pairs that FNJ joins, until three clusters are left."""
    n = len(matrix)
    d = np.zeros((2 * n, 2 * n))
    d[:n, :n], live, joins = matrix, list(range(n)), []

    def score(pair):
        return (len(live) - 2) * d[pair] - d[np.ix_(pair, live)].sum()

    def seen_from(i):
        return min(((min(i, j), max(i, j)) for j in live if j != i), key=score)

    visible = set(map(seen_from, live))
    for new in range(n, 2 * n - 3):
        a, b = min(visible, key=score)
        joins.append((a, b))
        d[new] = d[:, new] = (d[a] + d[b] - d[a, b]) / 2
        d[new, new] = 0
        live[:] = [cluster for cluster in live if cluster not in (a, b)] + [new]
        visible = {pair for pair in visible if not {a, b} & set(pair)} | {seen_from(new)}
    return joins


def path_lengths(tree, lengths=None):
    """The matrix of a tree's paths between its leaves."""
    lengths = tree.lengths if lengths is None else lengths
    below = np.eye(len(tree.parents), len(tree.names))
    for node, parent in enumerate(tree.parents[:-1]):
        below[parent] += below[node]
    crossing = (below[:-1].T * lengths[:-1]) @ (1 - below[:-1])
    return crossing + crossing.T


def balanced_length(matrix, tree):
    """Pauplin's formula, for an unrooted binary tree."""
    return (matrix * 0.5 ** path_lengths(tree, np.ones(len(tree.parents)))).sum()


def interchanged(tree):
    """Every tree that is one interchange away."""
    children = tree.children()
    for node in range(len(tree.names), tree.root):
        sibling = next(other for other in children[tree.parents[node]] if other != node)
        for child in children[node]:
            parents = tree.parents.copy()
            parents[child], parents[sibling] = parents[sibling], parents[child]
            depths = np.zeros(len(parents))
            for start in range(len(parents)):
                while (start := parents[start]) >= 0:
                    depths[start] += 1
            order = np.argsort(depths, kind="stable")
            number = np.append(np.argsort(order), -1)
            yield type(tree)(tree.names, number[parents[order]], tree.lengths[order])


def triplet_clustering(d, k):
    """STC on nested lists, recomputing what it can; returns its clades."""
    n, d = len(d), d.astype(float)

    def mean(some, others):
        return d[np.ix_(list(some), list(others))].mean()

    def nearest(distances):
        return dict(sorted(distances.items(), key=lambda item: item[1])[:k])

    class Node:
        def __init__(self, leaf=None, children=()):
            self.children, self.inside, self.outside = list(children), {leaf: 0.0}, {}

        def leaves(self):
            return frozenset().union(*map(Node.leaves, self.children)) or frozenset(self.inside)

        def measure(self):
            found = {}
            for x, y in (self.children, self.children[::-1]):
                lean = mean(x.inside, self.outside) - mean(y.inside, self.outside)
                length = (mean(x.inside, y.inside) + lean) / 2 - np.mean(list(x.inside.values()))
                found |= {leaf: depth + length for leaf, depth in x.inside.items()}
            self.inside = nearest(found)

        def look_outside(self, candidates, groups):
            self.outside = nearest(
                {s: sum(mean(g.inside, [s]) for g in groups) for s in candidates}
            )

        def inherit(self, side):
            node, sibling = self.children[side], self.children[1 - side]
            node.look_outside([*self.outside, *sibling.inside], node.children)

        def rearrange(self):
            changed = False
            for side in (0, 1):
                node, z = self.children[side], self.children[1 - side]
                if node.children:
                    x, y = node.children
                    costs = [
                        mean(a.inside, b.inside) + mean(c.inside, self.outside)
                        for a, b, c in ((x, y, z), (y, z, x), (x, z, y))
                    ]
                    if best := int(np.argmin(costs)):
                        self.children[1 - side], node.children[best - 1] = (
                            node.children[best - 1],
                            z,
                        )
                        self.inherit(side)
                        node.measure()
                        self.measure()
                        node.was_swapped = True
            inner = [side for side in (0, 1) if self.children[side].children]
            for side in inner:
                self.inherit(side)
            for side in inner:
                changed |= self.children[side].rearrange()
            if changed := changed or vars(self).pop("was_swapped", False):
                vars(self).pop("was_swapped", None)
                self.measure()
            return changed

    median = d.max(axis=1).argmin()
    forest = [Node(leaf) for leaf in range(n) if leaf != median]
    while len(forest) > 1:
        pair = max(
            itertools.combinations(forest, 2),
            key=lambda p: sum(mean([median], x.inside) for x in p) - mean(p[0].inside, p[1].inside),
        )
        new = Node(children=pair)
        others = [leaf for leaf in range(n) if leaf not in new.leaves()]
        new.look_outside(others, pair)
        new.measure()
        new.look_outside(others, [new])
        new.rearrange()
        forest = [node for node in forest if node not in pair] + [new]
    for node in forest:
        forest += node.children
    return {node.leaves() for node in forest}
