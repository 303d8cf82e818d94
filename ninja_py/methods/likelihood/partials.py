"""The steps of Felsenstein's pruning, for 16 columns at a time.

A *partial* has a vector for each state: lane k is the chance of the letters that column k has
beyond some point of the tree, given that state there. It is kept near 1 by powers of two.
"""

from typing import Any

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import inline
from ninja_py.compiled.simd import LANES, convert, load_whole, reinterpret, store_whole, where
from ninja_py.methods.likelihood.spectrum import Spectrum
from ninja_py.methods.likelihood.substitution import Substitutions

Model = Spectrum | Substitutions
_BIAS, _MANTISSA_BITS = 127, 23


@inline
def of_letters(model: Model, codes: Any, partial: Array) -> None:
    """That of a tip. A code past the states is no letter, and allows them all."""
    states = len(model.frequencies)
    for state in range(states):
        is_allowed = (codes == state) | (codes >= states)
        store_whole(partial, state * LANES, where(is_allowed, convert(1, np.float32), 0))


@inline
def of_nothing(model: Model, partial: Array) -> None:
    for state in range(len(model.frequencies)):
        store_whole(partial, state * LANES, convert(1, np.float32))


@inline
def along(model: Model, chances: Array, beyond: Array, partial: Array) -> None:
    """The partial at this end of a branch, from the one at its other end."""
    states = len(model.frequencies)
    for a in range(states):
        total = load_whole(beyond, 0) * chances[np.uint64(a * states)]
        for b in range(1, states):
            total += load_whole(beyond, b * LANES) * chances[np.uint64(a * states + b)]
        store_whole(partial, a * LANES, total)


@inline
def meet(model: Model, one: Array, other: Array, partial: Array) -> Any:
    """Two partials at one point, as one. Returns the powers of two that were taken out of it."""
    total = convert(0, np.float32)
    for at in range(0, len(model.frequencies) * LANES, LANES):
        product = load_whole(one, at) * load_whole(other, at)
        store_whole(partial, at, product)
        total += product
    exponents = exponents_of(total)
    for at in range(0, len(model.frequencies) * LANES, LANES):
        store_whole(partial, at, load_whole(partial, at) * power_of_two(0 - exponents))
    return exponents


@inline
def chance_of_all(model: Model, one: Array, other: Array) -> Any:
    """Of each column, where these two partials at one point cover the whole tree."""
    total = convert(0, np.float32)
    for state in range(len(model.frequencies)):
        product = load_whole(one, state * LANES) * load_whole(other, state * LANES)
        total += product * model.frequencies[state]
    return total


@inline
def exponents_of(values: Any) -> Any:
    return (reinterpret(values, np.int32) >> _MANTISSA_BITS) - _BIAS


@inline
def power_of_two(exponents: Any) -> Any:
    return reinterpret((exponents + _BIAS) << _MANTISSA_BITS, np.float32)
