"""The columns on which a piece is searched.

In most columns of a piece no two borders disagree. All that those say is that its branches are
short, and a sample of them, with weights, says that as well.
"""

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import kernel
from ninja_py.compiled.simd import LANES, convert, load_whole, maximum, store_whole, where
from ninja_py.methods.likelihood.borders import CutTree, Part, Readers
from ninja_py.methods.likelihood.branches import Lanes
from ninja_py.methods.likelihood.focus import Focused
from ninja_py.methods.likelihood.moves import SPARE_EDGES
from ninja_py.methods.likelihood.sites import VARYING
from ninja_py.methods.likelihood.spectrum import Spectrum

_FEWEST_SAMPLED = 256
# Of a border's likeliest letter: the chance from which another is in doubt, and that from which
# all must be for it to have no data.
_IN_DOUBT, _NO_DATA = 0.05, 0.99


def most_columns(columns: int, varying: int) -> int:
    return min(columns, varying + _sample_size(varying)) + 3 * LANES


def _sample_size(telling: int) -> int:
    return max(_FEWEST_SAMPLED, telling // 2)


def on_telling_columns(
    cut: CutTree, part: Part, readers: Readers, model: Spectrum, categories: Array
) -> Focused:
    sites, states = cut.sites, len(model.frequencies)
    letters, witnesses = np.zeros((2, len(categories)), np.int32)
    for run, read in readers:
        _survey(
            model, run.codes(part.tips), read(part), letters[run.columns], witnesses[run.columns]
        )
    weights = np.where(witnesses > 1, sites.weights, np.float64(0))
    is_calm = (weights > 0) & ~((sites.letters == VARYING) & (letters & (letters - 1) > 0))
    # By the rate, which is what a calm column costs a branch.
    rates = model.speeds.reshape(states, LANES).max(axis=0)[categories[is_calm]]
    size = _sample_size(int(np.count_nonzero(weights)) - len(rates))
    weights[is_calm] = _sampled(weights[is_calm], rates, size)

    chosen = np.flatnonzero(weights)
    width = max(-(-len(chosen) // LANES), 1) * LANES
    codes = np.full((len(part.tips), width), states, np.uint8)
    at_cuts = np.ones((len(part.cuts), states + 1, width), np.float32)
    for run, read in readers:
        first, last = np.searchsorted(chosen, [run.start, run.stop])
        if first < last:
            block, lane = np.divmod(own := chosen[first:last] - run.start, LANES)
            codes[:, first:last] = run.codes(part.tips)[:, own]
            found = read(part).reshape(-1, (run.stop - run.start) // LANES, states + 1, LANES)
            at_cuts[:, :, first:last] = found.transpose(0, 2, 1, 3)[:, :, block, lane]
    filling, blocks = (0, width - len(chosen)), width // LANES
    own_columns = np.pad(categories[chosen], filling), np.pad(weights[chosen], filling)
    by_block = at_cuts.reshape(-1, states + 1, blocks, LANES).swapaxes(1, 2)
    return cut.focused(
        part,
        Lanes.of(model, *own_columns, sites.shortest),
        codes,
        by_block.reshape(-1, blocks, (states + 1) * LANES),
        SPARE_EDGES,
    )


def _sampled(weights: Array, rates: Array, size: int) -> Array:
    """New weights, of which at most `size` are not 0, and that keep the sum of the rates.

    Even steps along the columns see each sequence's runs of missing data fairly.
    """
    if len(weights) <= size:
        return weights
    ends = np.cumsum(weights * rates)
    step = ends[-1] / size
    return np.diff(np.floor(ends / step + 0.5), prepend=0) * step / rates


@kernel
def _survey(
    model: Spectrum, codes: Array, at_cuts: Array, letters: Array, witnesses: Array
) -> None:
    """For each column: a bit for each letter that some border may have, and how many have data."""
    states, one = len(model.frequencies), convert(1, np.int32)
    for block in range(len(letters) // LANES):
        seen = count = convert(0, np.int32)
        for tip in range(len(codes)):
            own = convert(load_whole(codes[tip], block * LANES), np.int32)
            seen |= where(own < states, one << own, 0)
            count += where(own < states, one, 0)
        for cut in range(len(at_cuts)):
            partial, likeliest = at_cuts[cut, block], convert(0, np.float32)
            for state in range(states):
                likeliest = maximum(likeliest, load_whole(partial, state * LANES))
            likely = unlikely = convert(0, np.int32)
            for state in range(states):
                chance = load_whole(partial, state * LANES)
                likely |= where(chance > _IN_DOUBT * likeliest, one << state, 0)
                unlikely |= where(chance < _NO_DATA * likeliest, one, 0)
            seen |= where(unlikely > 0, likely, 0)
            count += unlikely
        store_whole(letters, block * LANES, seen)
        store_whole(witnesses, block * LANES, count)
