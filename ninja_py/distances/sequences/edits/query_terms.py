"""The terms of 16 sequences, the *queries*: what each edit of another sequence adds to their sums.

A letter's term depends only on the column's *pattern*: its consensus and the queries' codes. Long
alignments repeat a few patterns over and over. Their columns share terms, which then stay in the
processor's cache. So do the ends of runs, once their *baseline* is taken out: what they would add
if every query were the consensus. What is left changes only in a column where some query is not.
"""

from typing import Any, NamedTuple

import numpy as np

from ninja_py.arrays import Array, aligned_zeros
from ninja_py.compiled.jit import inline, int64, kernel, uint64
from ninja_py.compiled.simd import (
    LANES,
    convert,
    gather,
    lane_bits,
    lane_of,
    load_whole,
    reinterpret,
    store_whole,
    trailing_zeros,
)
from ninja_py.distances.sequences.edits.lists import VaryingColumns, dense_code, own_columns
from ninja_py.distances.sequences.edits.relatives import NO_PARENT
from ninja_py.distances.sequences.edits.steps import (
    FIRST_HALF,
    SECOND_HALF,
    SUBTRACTS,
    Edits,
    are_shared,
)
from ninja_py.distances.sequences.edits.tally_sums import SumFields
from ninja_py.distances.sequences.packing import CODE_BITS, CODE_MASK, Packed

# Following edits and the formula take turns, at so many sequences as stay in the second-level
# cache. Each turn has to fill the first level again.
SEQUENCES_AT_ONCE = 1024
_BUCKET_BITS = 10
_BUCKETS, _CODES = 1 << _BUCKET_BITS, 1 << CODE_BITS
_HASH_FACTORS = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xC2B2AE3D27D4EB4F)
_NO_CONSENSUS, _NOT_WORKED_OUT = _CODES, 0


class _Patterns(NamedTuple):
    """The last pattern that hashed to each bucket."""

    consensus: Array
    codes: Array
    # What the consensus adds to each query's sum.
    usual: Array
    # By bucket and code: where the term of that letter is.
    term_starts: Array


class Queries(NamedTuple):
    """What one thread holds for its 16 sequences. Each array is of whole vectors."""

    sequences: Array
    # Their places in the tour.
    places: Array
    # By varying column.
    codes: Array
    patterns: _Patterns
    terms: Array
    # Where each of the edits' terms is in `terms`. None if they are not shared, and so in order.
    term_starts: Array | None
    # By step: the baseline that its shared terms lack. All threads have the same array.
    baselines: Array | None
    # The sums of the consensus, and then of each ancestor of the present sequence.
    ancestors: Array
    # The sums of the last few sequences.
    sums: Array


def queries_bytes(edits: Edits, columns: VaryingColumns, term_type: Any) -> int:
    """The terms and where they start, the codes, the patterns, and the sums."""
    terms = (LANES * int(term_type.itemsize) + 4) * len(edits.terms)
    fixed = _BUCKETS * (8 * LANES + 4 * _CODES) + 8 * LANES * SEQUENCES_AT_ONCE
    return terms + LANES * len(columns.consensus) + fixed


def baselines_of_steps(edits: Edits, columns: VaryingColumns, fields: SumFields) -> Array | None:
    if not are_shared(edits.terms):
        return None
    sum_type, steps = fields.weights.dtype, edits.steps
    usual = fields.weights[columns.consensus, columns.consensus]
    lacking = -np.cumsum(np.pad(usual, (1, 0)), dtype=sum_type)
    column, code = np.divmod(edits.terms, columns.missing + 1)
    of_terms = lacking[column] * (code == columns.missing)
    first = sum(of_terms[named] for named in steps[:, FIRST_HALF:SECOND_HALF].T)
    second = sum(of_terms[named] for named in steps[:, SECOND_HALF:].T)
    return np.where(steps[:, SUBTRACTS], first - second, first + second)


def new_queries(
    edits: Edits, columns: VaryingColumns, fields: SumFields, term_type: Any,
    baselines: Array | None,
) -> Queries:  # fmt: skip
    sum_type = fields.weights.dtype
    return Queries(
        sequences=np.zeros(LANES, np.int32),
        places=np.zeros(LANES, np.int32),
        codes=np.zeros(LANES * len(columns.consensus), np.uint8),
        patterns=_Patterns(
            consensus=np.zeros(_BUCKETS, np.uint8),
            codes=np.zeros(2 * _BUCKETS, np.uint64),
            usual=aligned_zeros(LANES * _BUCKETS, sum_type),
            term_starts=np.zeros(_CODES * _BUCKETS, np.uint32),
        ),
        terms=aligned_zeros(LANES * len(edits.terms), term_type),
        term_starts=np.zeros(len(edits.terms), np.uint32) if are_shared(edits.terms) else None,
        baselines=baselines,
        ancestors=aligned_zeros(LANES * (int(edits.tour.depths.max()) + 2), sum_type),
        sums=aligned_zeros(LANES * SEQUENCES_AT_ONCE, sum_type),
    )


@kernel
def prepare_queries(
    packed: Packed, columns: VaryingColumns, terms: Array, fields: SumFields, queries: Queries
) -> None:
    """Work out the `terms` for `queries.sequences`. The first is always 0."""
    _unpack_codes(packed, columns, queries)
    for bucket in range(_BUCKETS):
        queries.patterns.consensus[bucket] = _NO_CONSENSUS
    codes, at, filled = columns.missing + 1, 1, LANES
    # What lacking all letters before the present column adds, and the baseline of that.
    lacking = baseline = convert(0, fields.weights.dtype)
    last_run = 0
    for column, consensus in enumerate(columns.consensus):
        theirs = load_whole(queries.codes, column * LANES)
        bucket = _bucket_of(queries.patterns, consensus, theirs, fields)
        while at < len(terms) and terms[uint64(at)] < (column + 1) * codes:
            code = terms[uint64(at)] - column * codes
            if code == columns.missing:
                filled, last_run = _add_run(queries, at, filled, last_run, lacking, baseline)
            else:
                filled = _add_letter(queries, at, filled, bucket, code, theirs, fields)
            at += 1
        lacking -= load_whole(queries.patterns.usual, bucket * LANES)
        baseline -= fields.weights[consensus, consensus]
    # A run may end after the last column.
    if at < len(terms):
        _add_run(queries, at, filled, last_run, lacking, baseline)
    store_whole(queries.ancestors, 0, fields.start[0] - lacking)


@inline
def _add_term(queries: Queries, term: int, filled: int, values: Any) -> int:
    """Returns how much of `queries.terms` is then filled."""
    store_whole(queries.terms, filled, values)
    _point(queries.term_starts, term, filled)
    return filled + LANES


@inline
def _add_run(
    queries: Queries, term: int, filled: int, last_run: int, lacking: Any, baseline: Any
) -> tuple[int, int]:
    """The same for a run's end, unless the last one's serves. Also returns where that term is."""
    if not _point(queries.term_starts, term, last_run):
        return _add_term(queries, term, filled, lacking), filled
    rest = convert(lacking - baseline, queries.terms.dtype)
    if lane_bits(rest != load_whole(queries.terms, last_run)):
        return _add_term(queries, term, filled, rest), filled
    return filled, last_run


@inline
def _add_letter(
    queries: Queries, term: int, filled: int, bucket: int, code: int, theirs: Any, fields: SumFields
) -> int:
    """The same for a letter's term, unless an earlier column of the same pattern has it."""
    patterns, known = queries.patterns, uint64(bucket * _CODES + code)
    start = patterns.term_starts[known]
    if start != _NOT_WORKED_OUT and _point(queries.term_starts, term, start):
        return filled
    patterns.term_starts[known], usual = filled, load_whole(patterns.usual, bucket * LANES)
    return _add_term(queries, term, filled, _weights(fields, code, theirs) - usual)


@inline
def _point(term_starts: Array | None, term: int, start: int) -> bool:
    """Say where a term is. False if terms are not shared, and so cannot be pointed to."""
    if term_starts is None:
        return False
    term_starts[uint64(term)] = start
    return True


@inline
def _weights(fields: SumFields, code: int, theirs: Any) -> Any:
    return gather(fields.weights[uint64(code)], convert(theirs, np.uint32))


@inline
def _bucket_of(patterns: _Patterns, consensus: int, theirs: Any, fields: SumFields) -> int:
    """The bucket that has this pattern, if need be in place of another."""
    words = reinterpret(theirs, np.uint64)
    low, high = lane_of(words, 0), lane_of(words, 1)
    mixed = (low + uint64(consensus << CODE_BITS)) * _HASH_FACTORS[0] + high * _HASH_FACTORS[1]
    bucket = int64(mixed >> uint64(64 - _BUCKET_BITS))
    codes = patterns.codes[2 * bucket :]
    if patterns.consensus[bucket] != consensus or codes[0] != low or codes[1] != high:
        patterns.consensus[bucket], codes[0], codes[1] = consensus, low, high
        store_whole(patterns.usual, bucket * LANES, _weights(fields, consensus, theirs))
        for code in range(0, _CODES, LANES):
            store_whole(patterns.term_starts, bucket * _CODES + code, _NOT_WORKED_OUT)
    return bucket


@inline
def _unpack_codes(packed: Packed, columns: VaryingColumns, queries: Queries) -> None:
    codes, starts = queries.codes, packed.sparse.sequence_starts
    for column in range(len(columns.consensus)):
        store_whole(codes, column * LANES, convert(columns.consensus[column], np.uint8))
    for lane in range(LANES):
        sequence = int64(queries.sequences[lane])
        for entry in packed.sparse.by_sequence[starts[sequence] : starts[sequence + 1]]:
            codes[columns.of_sparse[entry >> CODE_BITS] * LANES + lane] = entry & CODE_MASK
        for word in range(columns.consensus_planes.shape[1]):
            own = own_columns(packed, columns, sequence, NO_PARENT, word)
            while own:
                bit = int64(trailing_zeros(own))
                own &= own - uint64(1)
                column = columns.of_dense[64 * word + bit]
                codes[column * LANES + lane] = dense_code(packed, columns, sequence, word, bit)
