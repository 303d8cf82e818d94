"""A user's file or pipe as a stream of UTF-8 bytes, however it was compressed or encoded."""

import functools
import hashlib
import io
import os
import select
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any, NoReturn

from ninja_py.errors import InputError, ResourceError
from ninja_py.formats.settings import ReadSettings
from ninja_py.formats.text import compression
from ninja_py.formats.text.decoding import SNIFF_BYTES, as_utf8
from ninja_py.formats.text.peekable import Peekable, chunks_of, from_chunks
from ninja_py.monitor import Monitor
from ninja_py.sizes import (
    MAX_LINE_BYTES,
    MAX_NAME_BYTES,
    MIB,
    RUNTIME_BYTES,
    format_size,
    memory_shortfall,
)
from ninja_py.storage.page_cache import advise

STDIN = "-"
_LONG_LINE_BYTES = 2000
_LINES_TO_TELL, _BYTES_TO_TELL = 3, 4 * MIB
# A decompressor's share of the memory that is not the runtime's. Any preset of xz fits the least.
_WINDOW_SHARE, _LEAST_WINDOW_BYTES = 2 / 3, 66 * MIB
# How many copies of a line may be held at once, from reading it to storing what it says.
_LINE_COPIES, _LEAST_LINE_BYTES = 12, 2 * MIB


class Stream:
    """`name` is for messages. `size` is the file's on disk, or None for a pipe.

    `budget` is the whole job's memory. `window_bytes` is what the decompressor holds of it until
    the end of the file. `longest_line` is the longest line, or sequence, that the rest has room
    for. `settings` may let a bgzip file pass that lacks its end.
    """

    def __init__(
        self, path: str, monitor: Monitor, budget: int = sys.maxsize,
        settings: ReadSettings | None = None,
    ) -> None:  # fmt: skip
        self.name = "standard input" if path == STDIN else path
        self.path = None if path == STDIN else Path(path)
        self._monitor, self._budget, self._settings = monitor, budget, settings
        self._file = io.FileIO(os.dup(sys.stdin.fileno()) if path == STDIN else path)
        try:
            status = os.fstat(self._file.fileno())
            is_file = stat.S_ISREG(status.st_mode)
            self.size = status.st_size if is_file else None
            # While this is the same, so is the content. Nobody can set a change time back.
            self.stamp = (
                [status.st_size, status.st_mtime_ns, status.st_ctime_ns] if is_file else None
            )
            if is_file:
                # It then reads further ahead, so that the disk works while we parse.
                with suppress(OSError):
                    advise(self._file.fileno(), 0, 0, "POSIX_FADV_SEQUENTIAL")
            self.bytes_read = 0
            self._checksums = None if is_file else monitor.checksums_of_pipes
            self._sha256 = hashlib.sha256()
            self._last_bytes, self._is_bgzip = b"", False
            raw = Peekable(self._read_raw)
            self._is_bgzip = compression.is_bgzip(self._guarded(raw.peek, 16))
            if self._is_bgzip and is_file:
                size = min(len(compression.BGZIP_END), status.st_size)
                self._check_bgzip_end(os.pread(self._file.fileno(), size, status.st_size - size))
            allowed = max(int((budget - RUNTIME_BYTES) * _WINDOW_SHARE), _LEAST_WINDOW_BYTES)
            content, self._stated_window = self._guarded(compression.decompressed, raw, allowed)
            self.window_bytes: int = min(self._stated_window, allowed)
            spare = budget - RUNTIME_BYTES - self.window_bytes
            self.longest_line = max(spare // _LINE_COPIES, _LEAST_LINE_BYTES)
            self._line_limit = min(self.longest_line, MAX_LINE_BYTES)
            self._text = self._guarded(as_utf8, content, path)
            self.is_plain_file = is_file and self._text is raw
        except BaseException:
            self.close()
            raise

    def peek(self, size: int) -> bytes:
        return self._guarded(self._text.peek, size)

    def heads(self) -> Iterator[tuple[bytes, bool]]:
        """Ever more of the start, and whether that is all. Nothing is used up."""
        size = SNIFF_BYTES
        while self._guarded(self._text.read_ahead, size):
            yield self.peek(size), False
            if size - 1 - self._text.ahead.rfind(b"\n", 0, size) > self._line_limit:
                self._refuse_long_line(0, self.chunks())
            size *= 2
        yield self.peek(size), True

    @functools.cached_property
    def first_lines(self) -> list[bytes]:
        """A few lines that are not blank, to tell the format by. A huge one is cut short."""
        for head, is_whole in self.heads():
            *whole, rest = head.split(b"\n")
            lines = [line for line in whole if line.strip()]
            if not is_whole and len(lines) >= _LINES_TO_TELL:
                return lines
            if is_whole or (len(head) >= _BYTES_TO_TELL and head.strip()):
                break
            self.check_line_length(len(head))
        if not lines:
            # Refuse one that is too long now, before any reader copies it.
            self.peek_lines(1)
        return [*lines, rest] if rest.strip() else lines

    def peek_lines(self, count: int) -> list[bytes]:
        """At least `count` whole lines, not counting blank ones, or all there are."""
        for head, is_whole in self.heads():
            if is_whole or sum(1 for line in head.split(b"\n")[:-1] if line.strip()) >= count:
                break
        lines = head.split(b"\n")
        return lines if is_whole else lines[:-1]

    def readinto(self, buffer: Any) -> int:
        """Fills the buffer, unless the stream ends first."""
        return self._guarded(self._text.readinto, buffer)

    def chunks(self) -> Iterator[bytes]:
        return chunks_of(Peekable(self.readinto))

    def lines(self) -> Iterator[tuple[int, bytes]]:
        """Each line's number and text, without the white space at its end."""
        for first, lines in self.line_batches():
            yield from enumerate(map(bytes.rstrip, lines), first)

    def line_batches(self) -> Iterator[tuple[int, list[bytes]]]:
        """About a megabyte of whole lines at a time, and the number of the first of them."""
        number = 1
        for lines in map(_split_lines, self.line_runs()):
            if not lines[-1]:
                lines.pop()
            yield number, lines
            number += len(lines)

    def line_runs(self, size: int = MIB) -> Iterator[bytes]:
        """The text, cut at the last line end in every `size` bytes."""
        return self._line_runs(self.readinto, size)

    def check_fits(self, what: str, length: int, line: int | None = None) -> None:
        """Refuse a line or a sequence that is longer than `longest_line`."""
        if length > self.longest_line:
            raise self._too_long(what, length, line)

    def filter(self, change: Callable[[Iterator[bytes]], Iterator[bytes]]) -> None:
        """From now on the stream gives what `change` makes of its chunks."""
        self._text, self.is_plain_file = from_chunks(change(chunks_of(self._text))), False

    def filter_lines(self, change: Callable[[Iterator[bytes]], Iterator[bytes]]) -> None:
        """The same, for a change that needs runs of whole lines."""
        runs = self._line_runs(self._text.readinto, MIB)
        self.filter(lambda _: change(runs))

    def skip(self, count: int) -> None:
        """Seek forward in a plain file."""
        self.bytes_read = self._file.seek(count - len(self._text.ahead), os.SEEK_CUR)
        self._text.ahead.clear()

    def check_line_length(self, length: int) -> None:
        """Refuse a line, of which so much has been read, if it is too long to hold."""
        if length > self._line_limit:
            self._refuse_long_line(length, self.chunks())

    def decode_name(self, raw: bytes, line: int) -> str:
        if len(raw) > MAX_NAME_BYTES:
            raise self.error(
                f"a name is over the limit of {MAX_NAME_BYTES:,} bytes; shorten it", line
            )
        return self.decode(raw, line)

    def decode(self, raw: bytes, first_line: int = 1) -> str:
        try:
            return raw.decode()
        except UnicodeDecodeError as error:
            shown = raw[max(error.start - 20, 0) : error.end + 20].decode(errors="replace")
            raise self.error(
                f"{shown!r} is not UTF-8; save the file as UTF-8, which Excel calls CSV UTF-8, "
                "or if it is from Windows, convert it with iconv -f cp1252 -t utf-8",
                first_line and first_line + raw.count(b"\n", 0, error.start),
            ) from None

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(
            f"{self.name}, line {line}: {message}" if line else f"{self.name}: {message}"
        )

    def close(self) -> None:
        self._file.close()

    def _line_runs(self, readinto: Callable[[Any], int], size: int) -> Iterator[bytes]:
        # The buffer starts with what is held of a line that has not ended.
        buffer, held, has_ended = bytearray(2 * size), 0, False
        while not has_ended:
            self._monitor.stop_if_requested()
            wanted = held + max(size, held)
            buffer += bytes(max(wanted - len(buffer), 0))
            filled = held + readinto(memoryview(buffer)[held:wanted])
            has_ended = filled < wanted
            length = end if (end := buffer.find(b"\n", held, filled)) >= 0 else filled
            if length > self._line_limit:
                after = chain([bytes(buffer[length:filled])], chunks_of(Peekable(readinto)))
                self._refuse_long_line(length, after)
            cut = filled if has_ended else buffer.rfind(b"\n", held, filled) + 1
            run, held = bytes(memoryview(buffer)[:cut]), filled - cut
            buffer[:held] = buffer[cut:filled]
            if run:
                yield run

    def _refuse_long_line(self, length: int, chunks: Iterator[bytes]) -> NoReturn:
        """Measure the rest of it, and the lines just after it, to name a budget that is enough."""
        longest, seen = length, 0
        for chunk in chunks:
            first, *others = map(len, _split_lines(chunk))
            longest = max(longest, length + first)
            length, seen = others[-1] if others else length + first, seen + len(chunk)
            if longest > MAX_LINE_BYTES or (others and seen > MAX_LINE_BYTES):
                break
            self._monitor.stop_if_requested()
        if longest > MAX_LINE_BYTES:
            raise self.error(
                f"a line is longer than the limit of {format_size(MAX_LINE_BYTES)}; "
                "check that this is the right file"
            )
        raise self._too_long("a line", longest)

    def _too_long(self, what: str, length: int, line: int | None = None) -> ResourceError:
        window = self._stated_window
        needed = max(window + _LINE_COPIES * length, window / _WINDOW_SHARE)
        advice = self._memory_advice(RUNTIME_BYTES + needed)
        return ResourceError(str(self.error(f"{what} of {length:,} characters {advice}", line)))

    def _memory_advice(self, needed: float) -> str:
        return f"needs at least {memory_shortfall(needed, self._budget)}; raise --memory"

    def _read_raw(self, buffer: Any) -> int:
        # A pipe may stay silent for ever, and a signal must still stop us.
        while self.size is None and not select.select([self._file], [], [], 0.2)[0]:
            self._monitor.stop_if_requested()
        count = self._file.readinto(buffer)
        self.bytes_read += count
        if self._checksums is not None:
            self._sha256.update(memoryview(buffer)[:count])
            if not count:
                self._checksums[os.path.abspath(self.path or "/dev/stdin")] = (
                    self._sha256.hexdigest()
                )
        size = len(compression.BGZIP_END)
        self._last_bytes = (self._last_bytes + memoryview(buffer)[:count][-size:])[-size:]
        if self._is_bgzip and not count:
            self._check_bgzip_end(self._last_bytes)
        return count

    def _check_bgzip_end(self, last_bytes: bytes) -> None:
        """Most compressed files show a truncation. One from bgzip only lacks its last block."""
        self._is_bgzip = False
        if last_bytes == compression.BGZIP_END:
            return
        message = (
            f"{self.name}: it lacks the block with which bgzip ends a file, so it seems truncated; "
            "copy or make it again, or if it is whole,"
        )
        if self._settings is None:
            raise InputError(f"{message} decompress it first")
        if not self._settings.options.assume_whole:
            self._settings.stop_and_ask(f"{message} use --assume-whole")

    def _guarded(self, read: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return read(*arguments)
        except EOFError:
            raise self.error("the compressed file is truncated; copy or make it again") from None
        except UnicodeDecodeError as error:
            raise self.error(f"it is not valid {error.encoding}; save it as UTF-8") from None
        except compression.WindowTooLarge as window:
            advice = self._memory_advice(RUNTIME_BYTES + window.needed_bytes / _WINDOW_SHARE)
            raise ResourceError(
                f"{self.name}: it was compressed with a window of "
                f"{format_size(window.needed_bytes)}, which {advice}, or decompress it first"
            ) from None
        except compression.DAMAGE_ERRORS as error:
            if isinstance(error, OSError) and error.errno:
                raise OSError(error.errno, error.strerror, self.name) from error
            raise self.error(f"the compressed data is damaged ({error}); copy it again") from None


def _split_lines(chunk: bytes) -> list[bytes]:
    """`chunk.split(b"\\n")`, which looks at every byte, and so is slow for long lines."""
    if chunk.count(b"\n", 0, _LONG_LINE_BYTES) > 1:
        return chunk.split(b"\n")
    lines, start = [], 0
    while (end := chunk.find(b"\n", start)) >= 0:
        lines.append(chunk[start:end])
        start = end + 1
    return [*lines, chunk[start:]]
