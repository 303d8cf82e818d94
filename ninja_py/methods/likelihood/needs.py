"""How large an alignment's pieces are, and the memory that refining them takes."""

from typing import NamedTuple

from ninja_py.methods.likelihood.borders import RUN_BYTES
from ninja_py.methods.likelihood.moves import SPARE_EDGES
from ninja_py.methods.likelihood.telling import most_columns
from ninja_py.methods.refinement.pieces import PieceSize
from ninja_py.sizes import MIB

# These decide the result, so they must not depend on the machine.
_FEWEST_BORDERS, _MOST_BORDERS, _USUAL_PIECE_BYTES = 64, 256, 384 * MIB
_MOST_PIECES_SAMPLED, _USUAL_SAMPLE_BYTES = 4, 64 * MIB
# Leaves room in a piece for the nodes next to its cuts, which the supports take in.
_COST_OF_A_CUT = 4
# To fit the rates; and for each thread to choose a piece's columns.
_BYTES_PER_VARYING_COLUMN, _BYTES_PER_COLUMN = 160, 64
# The trees before and after a round, its pieces, and a narrow run's partials at their cuts.
_BYTES_PER_LEAF, _THREAD_BYTES_PER_LEAF = 400, 40


class Needs(NamedTuple):
    """Of an alignment with so many columns that vary among its distinct sequences."""

    states: int
    leaves: int
    columns: int
    varying: int

    @property
    def piece_size(self) -> PieceSize:
        borders = (_USUAL_PIECE_BYTES // self._partial_bytes - 2 * SPARE_EDGES) // 6
        return PieceSize(min(max(borders, _FEWEST_BORDERS), _MOST_BORDERS), _COST_OF_A_CUT, 0)

    @property
    def pieces_sampled(self) -> int:
        """The exchangeabilities are fitted on so many, which are held at once."""
        return min(max(_USUAL_SAMPLE_BYTES // self._piece_bytes, 1), _MOST_PIECES_SAMPLED)

    @property
    def shared_bytes(self) -> int:
        of_columns = _BYTES_PER_VARYING_COLUMN * self.varying + _BYTES_PER_COLUMN * self.columns
        of_the_sample = (self.pieces_sampled - 1) * self._piece_bytes
        return of_columns + of_the_sample + _BYTES_PER_LEAF * self.leaves

    @property
    def thread_bytes(self) -> int:
        of_a_pass = 3 * RUN_BYTES + _THREAD_BYTES_PER_LEAF * self.leaves * (self.states + 1)
        return max(self._piece_bytes + _BYTES_PER_COLUMN * self.columns, of_a_pass)

    @property
    def _partial_bytes(self) -> int:
        return 4 * (self.states + 1) * most_columns(self.columns, self.varying)

    @property
    def _piece_bytes(self) -> int:
        """Two partials for each edge, and while it is loaded two for each border at a cut."""
        borders = min(self.piece_size.borders, self.leaves)
        return (6 * borders + 2 * SPARE_EDGES) * self._partial_bytes
