"""Felsenstein's pruning in float64, a node at a time, with SciPy's matrix exponential."""

import numpy as np
from scipy.linalg import expm


def rate_matrix(fitted):
    rates = fitted.exchangeabilities * fitted.frequencies * (1 - np.eye(len(fitted.frequencies)))
    return (rates - np.diag(rates.sum(axis=1))) / (fitted.frequencies @ rates.sum(axis=1))


def log_likelihoods(children, lengths, top, codes, rates, fitted):
    """Of each column of `codes`, at its rate. The tree hangs from leaf 0, as a `HungTree` does."""
    n, states, changes = len(codes), len(fitted.frequencies), rate_matrix(fitted)
    distinct, rate_of = np.unique(rates, return_inverse=True)

    def beyond(node):
        if node >= n:
            return np.prod([brought(child) for child in children[node - n]], axis=0)
        return (codes[node][:, None] == np.arange(states)) | (codes[node][:, None] >= states)

    def brought(node):
        chances = expm(changes * (lengths[node] * distinct)[:, None, None])
        return np.einsum("cab,cb->ca", chances[rate_of], beyond(node))

    return np.log((beyond(0) * brought(top)) @ fitted.frequencies)
