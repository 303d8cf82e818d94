"""An alignment as it was read: its distinct sequences, compressed, to be streamed again.

How to pack an alignment depends on its alphabet and on every column's letters, which are known
only at its end, and the input may be a pipe. So it is kept in this form in between.
"""

import hashlib
import os
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from isal import isal_zlib

from ninja_py.arrays import Array
from ninja_py.compiled.jit import kernel
from ninja_py.distances.alphabets import GAP_SIGNS, NOT_A_SYMBOL, SYMBOL_OF_BYTE, SYMBOLS
from ninja_py.errors import InputError
from ninja_py.sizes import MAX_COLUMNS, MAX_TAXA, MIB
from ninja_py.storage.durable import PARTIAL_SUFFIX, naming

_BATCH_BYTES = 2 * MIB
SPOOL_BYTES = 16 * MIB


class Alignment:
    """Taxon i has the distinct sequence `sequence_of[i]`, numbered in order of appearance."""

    def __init__(self, records: Iterable[tuple[str, bytes]], source: str, scratch: Path) -> None:
        self.names: list[str] = []
        self.columns = 0
        self.symbol_counts = np.zeros(SYMBOLS, np.int64)
        self._source, self._scratch = source, scratch
        self._spool = tempfile.SpooledTemporaryFile(  # noqa: SIM115
            SPOOL_BYTES, dir=str(scratch), suffix=PARTIAL_SUFFIX
        )
        self._batch_ends = [0]
        self._reference = np.empty(0, np.uint8)
        try:
            self.sequence_of = self._read(records)
        except BaseException:
            self.close()
            raise
        self.distinct = int(self.sequence_of.max()) + 1

    def batches(self) -> Iterator[Array]:
        """The distinct sequences as symbols, a few rows at a time."""
        for start, end in zip(self._batch_ends, self._batch_ends[1:], strict=False):
            changes = np.frombuffer(isal_zlib.decompress(self._spooled(start, end)), np.uint8)
            yield changes.reshape(-1, self.columns) ^ self._reference

    def close(self) -> None:
        self._spool.close()

    def _spooled(self, start: int, end: int) -> bytes:
        if self._batch_ends[-1] > SPOOL_BYTES:
            # Forked processes share a file's position, so it is not used.
            return os.pread(self._spool.fileno(), end - start, start)
        self._spool.seek(start)
        return self._spool.read(end - start)

    def _read(self, records: Iterable[tuple[str, bytes]]) -> Array:
        numbers: dict[bytes, int] = {}
        sequence_of, batch = [], bytearray()
        for name, letters in records:
            # The `*` that ends a protein stands in no column of its own, if others lack it.
            if not self.names:
                first_has_stop = letters.endswith(b"*")
            elif len(letters) == self.columns + 1:
                letters = letters.removesuffix(b"*")
            elif len(letters) == self.columns - 1 and first_has_stop:
                letters += b"*"
            symbols = letters.translate(SYMBOL_OF_BYTE)
            self._check(name, letters, symbols)
            self.names.append(name)
            known = len(numbers)
            sequence_of.append(numbers.setdefault(hashlib.sha256(symbols).digest()[:16], known))
            if len(numbers) > known:
                batch += symbols
            if len(batch) >= _BATCH_BYTES:
                self._spool_batch(batch)
                batch = bytearray()
        if not self.names:
            raise InputError(f"{self._source}: the alignment is empty; it holds no sequences")
        if batch:
            self._spool_batch(batch)
        numbered = np.array(sequence_of, np.uint32)
        self.digest = hashlib.sha256(b"".join(numbers) + numbered.tobytes()).digest()
        return numbered

    def _check(self, name: str, letters: bytes, symbols: bytes) -> None:
        place = f"{self._source}: sequence {len(self.names) + 1}, {name!r},"
        if NOT_A_SYMBOL in symbols:
            column = symbols.index(NOT_A_SYMBOL)
            sign = letters[column : column + 4].decode(errors="replace")[0]
            raise InputError(
                f"{place} has {sign!r} in column {column + 1}; "
                f"a sequence may hold only letters and the gap signs {GAP_SIGNS}"
            )
        if not self.names:
            self.columns = len(symbols)
            if not symbols:
                raise InputError(f"{place} is empty; give an alignment with at least one column")
            if len(symbols) > MAX_COLUMNS:
                raise InputError(f"{place} is longer than the limit of {MAX_COLUMNS:,} columns")
        if len(symbols) != self.columns:
            raise InputError(
                f"{place} has {len(symbols):,} columns but {self.names[0]!r} has "
                f"{self.columns:,}; the sequences are not aligned, or the file is truncated. "
                "Align them first, with MAFFT for example"
            )
        if len(self.names) == MAX_TAXA:
            raise InputError(f"{place} is past the limit of {MAX_TAXA:,} taxa")

    def _spool_batch(self, batch: bytearray) -> None:
        rows = np.frombuffer(batch, np.uint8).reshape(-1, self.columns)
        if not self._reference.size:
            self._reference = rows[0].copy()
        _count_symbols(rows, self.symbol_counts)
        # Differences from one sequence compress well however long the rows are.
        with naming(self._scratch):
            self._spool.write(isal_zlib.compress((rows ^ self._reference).data, 1))
            self._spool.flush()
        self._batch_ends.append(self._spool.tell())


@kernel
def _count_symbols(rows: Array, counts: Array) -> None:
    for i in range(rows.shape[0]):
        for column in range(rows.shape[1]):
            counts[rows[i, column]] += 1
