"""Leaf rows computed from a packed alignment whenever they are wanted."""

import numpy as np

from ninja_py.arrays import Array
from ninja_py.distances.capping import CappedRows
from ninja_py.distances.models import Model, Parameters
from ninja_py.distances.packing import Packed, subset
from ninja_py.distances.row_kernels import Scratches, WantedRows, row_kernel


class ComputedRows(CappedRows):
    def __init__(self, packed: Packed, model: Model, parameters: Parameters) -> None:
        super().__init__(len(packed.sparse.sequence_starts) - 1, float(parameters.cap))
        self._packed, self._model, self._parameters = packed, model, parameters
        self._kernel, self._scratches = row_kernel(model), Scratches(packed)

    def read(self, first: int, out: Array) -> None:
        places = np.arange(len(out))
        self._compute(first + places, out, places, self.n)

    def read_lower(self, first: int, out: Array) -> None:
        places = np.arange(len(out))
        self._compute(first + places, out, places, first + len(out))

    def gather(self, wanted: Array, out: Array, places: Array) -> None:
        self._compute(wanted, out, places, self.n)

    def among(self, leaves: Array) -> Array:
        square = np.empty((len(leaves), len(leaves)), np.float32)
        ComputedRows(subset(self._packed, leaves), self._model, self._parameters).read(0, square)
        return square

    def _compute(self, sequences: Array, out: Array, places: Array, width: int) -> None:
        wanted = WantedRows(sequences, width, out, places, np.zeros(len(sequences), np.int64))
        self._kernel(self._packed, self._parameters, wanted, self._scratches.for_rows(sequences))
        self.capped[sequences] = wanted.capped
