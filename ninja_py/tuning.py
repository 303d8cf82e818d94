"""The thresholds that choose among ways to the same result. None of them changes a tree.

Each was found by timing; nanoseconds are those of one core. Tests pass in others, so that a small
input takes the ways of a large one.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # What an input offers. Fewer sequences would not repay the search for relatives, or compiling.
    fewest_sequences_for_edits: int = 4000
    # Multiplies the estimate of what a pair costs by edits.
    cost_of_edits: float = 1.0
    # Whether a sequence is edited from a relative, or from the consensus. None asks a sample.
    edits_have_parents: bool | None = None

    # What the planner takes. Of the memory that the taxa leave over, the rest is for rows.
    most_held_share: float = 0.75
    # A distance that costs less is quicker to compute again than to write once and read twice.
    nanoseconds_per_stored_pair: float = 24.0
    # The same for one kept in memory, once the matrix is so large that paging it in counts.
    nanoseconds_per_kept_pair: float = 5.0
    fewest_distinct_to_compute_again: int = 10_000
    # Up to both of these a job takes a moment, and needs no work directory.
    most_taxa_unsaved: int = 3000
    most_nanoseconds_unsaved: float = 2e9
    # The same for the distinct sequences times the columns, under --refine ml.
    most_letters_unsaved: int = 2_000_000
    # Cheaper distances in memory are not worth writing into checkpoints.
    nanoseconds_per_saved_pair: float = 100.0

    # The first pass. A smaller matrix would not repay compiling the one over pairs.
    fewest_taxa_for_pair_pass: int = 4000
    # So many cells stay in the processor's last cache between being made and being scanned.
    columns_per_stripe: int = 1 << 15
    # What a thread is given at a time.
    pairs_per_block: int = 1 << 24

    # Fetching rows. Narrower ones would not repay compiling the replay in lanes.
    fewest_taxa_for_lanes: int = 1000
    # Where a row only has to be copied, narrower ones would not repay filling the lanes.
    fewest_taxa_for_lanes_of_cheap_rows: int = 7000
    fewest_taxa_for_threads: int = 4000
    # So many cells stay in the processor's cache while their joins are replayed.
    cells_per_stripe: int = 1 << 15
    # A stripe lists up to so many times its share of the joins. The last one takes any number.
    most_shares_of_joins: int = 2
    # Fewer timings of storing and rebuilding may be mostly those of compiling, or of opening files.
    fewest_timings: int = 50
