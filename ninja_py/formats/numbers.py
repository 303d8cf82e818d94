"""The one parser of numbers in text: it splits lines into fields and reads each as a float32.

A number comes out exactly as `numpy.float32(float(field))`. Any other field becomes a NaN
whose bits say what it was.
"""

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import inline, kernel
from ninja_py.compiled.simd import load_word, reinterpret, trailing_zeros
from ninja_py.sizes import MAX_DISTANCE

# The parser reads this far past the end of the text.
PADDING = 32
# As a separator: any run of spaces and tabs.
WHITE_SPACE = 0

TEXT, BLANK, MISSING = 0x7FC00001, 0x7FC00002, 0x7FC00003
# A number so near the midpoint of two float32 that Python must round it.
DELICATE = 0x7FC00004

# `fields` and `odd` are running totals up to the line's start. A field is odd unless it is a
# number from 0 to MAX_DISTANCE.
LINE = np.dtype([("start", "u4"), ("number", "u4"), ("fields", "u4"), ("odd", "u4")], align=True)

_NEWLINE, _SPACE, _QUOTE, _ZERO, _MINUS, _PLUS = b'\n "0-+'
_POWERS = 10.0 ** np.arange(-90, 61)
_POWERS[90:113] = [float(10**k) for k in range(23)]
_ONES = 0x0101010101010101
_MISSING_WORDS = tuple(
    int.from_bytes(bytes(letter | 0x20 for letter in word), "little")
    for word in (b"na", b"nan", b"-nan", b"n/a", b"#n/a", b"?", b"-", b"null", b"none", b"n/c")
)
_u = np.uint64


@inline
def _leading_digits(word: int) -> int:
    """How many bytes of a word are digits before one is not; '0' is already taken from each."""
    return trailing_zeros(((word + _u(0x76 * _ONES)) | word) & _u(0x80 * _ONES)) >> _u(3)


@inline
def _eight_digits(word: int, count: int) -> int:
    """The number that the first `count` digits make, with zeros after them up to eight."""
    half = count << _u(2)
    word &= ((_u(1) << half) << half) - _u(1)
    word = (word * _u(1 + (10 << 8)) >> _u(8)) & _u(0x00FF00FF00FF00FF)
    word = (word * _u(1 + (100 << 16)) >> _u(16)) & _u(0x0000FFFF0000FFFF)
    return word * _u(1 + (10000 << 32)) >> _u(32)


@inline
def _is_delicate(value: float) -> bool:
    """Whether an error of a few units in float64's last place could change the float32."""
    return (reinterpret(value, np.uint64) + _u(8 - (1 << 28) + (1 << 29))) & _u((1 << 29) - 1) <= 16


@inline
def _is_space(byte: int, separator: int) -> bool:
    return byte <= _SPACE and byte != _NEWLINE and (byte != separator or separator == WHITE_SPACE)


@inline
def _word_bits(text: Array, start: int, stop: int) -> int:
    """What a field is that is not a number."""
    if stop - start > 4:
        return TEXT
    word = 0
    for k in range(stop - start):
        word |= (text[start + k] | 0x20) << 8 * k
    for missing in _MISSING_WORDS:
        if word == missing:
            return MISSING
    return TEXT


@inline
def field_bits(text: Array, start: int, stop: int, point: int) -> int:
    """The float32 bits of any field."""
    if start == stop:
        return BLANK
    at = start + (text[start] == _MINUS or text[start] == _PLUS)
    mantissa, exponent, digits, in_fraction, exact = 0, 0, 0, False, True
    while at < stop:
        digit = np.int64(text[at]) - _ZERO
        if 0 <= digit <= 9:
            digits += 1
            if mantissa < 10**17:
                mantissa, exponent = 10 * mantissa + digit, exponent - in_fraction
            else:
                exponent, exact = exponent + 1 - in_fraction, False
        elif text[at] == point and not in_fraction:
            in_fraction = True
        else:
            break
        at += 1
    if at + 1 < stop and text[at] | 0x20 == ord("e"):
        sign = -1 if text[at + 1] == _MINUS else 1
        first = at + 1 + (text[at + 1] == _MINUS or text[at + 1] == _PLUS)
        written = 0
        for k in range(first, stop):
            if not _ZERO <= text[k] <= _ZERO + 9:
                return TEXT
            written = min(10 * written + text[k] - _ZERO, 10**12)
        if first < stop:
            exponent, at = exponent + sign * written, stop
    if at < stop or digits == 0:
        return _word_bits(text, start, stop)
    if mantissa == 0:
        return 0
    if exact and mantissa < 2**53 and -22 <= exponent <= 22:
        power = _POWERS[90 + abs(exponent)]
        value = mantissa / power if exponent < 0 else mantissa * power
    else:
        value = mantissa * _POWERS[90 + min(max(exponent, -90), 60)]
        if _is_delicate(value) or 1e-46 < value < 2e-38:
            return DELICATE
    return np.int64(reinterpret(np.float32(-value if text[start] == _MINUS else value), np.uint32))


@inline
def next_field(text: Array, at: int, separator: int) -> tuple[int, int, int]:
    """The span of the field at `at`, trimmed and unquoted, and where its separator is."""
    while _is_space(text[at], separator):
        at += 1
    start, closing = at, -1
    if text[at] == _QUOTE:
        k = at + 1
        while text[k] != _NEWLINE and (text[k] != _QUOTE or text[k + 1] == _QUOTE):
            k += 1 + (text[k] == _QUOTE)
        if text[k] == _QUOTE:
            at = closing = k
    while text[at] > _SPACE if separator == WHITE_SPACE else text[at] != separator:
        if text[at] == _NEWLINE:
            break
        at += 1
    stop = at
    while stop > start and text[stop - 1] <= _SPACE:
        stop -= 1
    if closing == stop - 1 and closing > start:
        return start + 1, stop - 1, at
    return start, stop, at


@inline
def _plain_decimals(
    text: Array, at: int, separator: int, point: int, values: Array, count: int
) -> tuple[int, int]:
    """Take fields like `0.0123` and `17` while each is followed by one separator: nearly all are."""
    here, filled = _u(at), _u(count)
    while True:
        word = load_word(text, here) ^ _u(_ZERO * _ONES)
        if word & _u(0xFF) > _u(9):
            break
        if text[here + _u(1)] == point:
            high = load_word(text, here + _u(2)) ^ _u(_ZERO * _ONES)
            low = load_word(text, here + _u(10)) ^ _u(_ZERO * _ONES)
            high_count = _leading_digits(high)
            low_count = _leading_digits(low) & (_u(0) - (high_count >> _u(3)))
            end = here + _u(2) + high_count + low_count
            mantissa = (word & _u(0xFF)) * _u(10**8) + _eight_digits(high, high_count)
            value = np.int64(mantissa * _u(10**8) + _eight_digits(low, low_count)) * 1e-16
            if _is_delicate(value):
                break
        else:
            digits = _leading_digits(word)
            end = here + digits
            value = np.float64(np.int64(_eight_digits(word << (_u(64) - (digits << _u(3))), _u(8))))
        after = text[end]
        if after != separator and (separator != WHITE_SPACE or (after != _SPACE and after != 9)):
            break
        values[filled] = reinterpret(np.float32(value), np.uint32)
        filled += _u(1)
        here = end + _u(1)
    return np.int64(here), np.int64(filled)


@kernel
def scan_lines(
    text: Array, size: int, separator: int, point: int, values: Array, lines: Array
) -> tuple[int, int]:
    """Read `text[:size]`, which ends with a newline. Lines that hold nothing are left out.

    Returns the number of lines, after which comes one more entry with the totals, and how many
    fields are DELICATE.
    """
    largest = np.int64(reinterpret(np.float32(MAX_DISTANCE), np.uint32))
    at = count = odd = line_count = number = delicate = 0
    while True:
        line = lines[line_count]
        line["start"], line["number"], line["fields"], line["odd"] = at, number, count, odd
        if at == size:
            return line_count, delicate
        blanks = 0
        while True:
            at, count = _plain_decimals(text, at, separator, point, values, count)
            if separator == WHITE_SPACE and _is_space(text[at], separator):
                at += 1
                continue
            if separator == WHITE_SPACE and text[at] == _NEWLINE:
                break
            start, stop, at = next_field(text, at, separator)
            bits = field_bits(text, start, stop, point)
            values[count] = bits
            count += 1
            odd += bits > largest
            blanks += bits == BLANK
            delicate += bits == DELICATE
            if text[at] == _NEWLINE:
                break
            at += 1
        at += 1
        number += 1
        if count - line["fields"] > blanks:
            line_count += 1
        else:
            count, odd = np.int64(line["fields"]), np.int64(line["odd"])


@kernel
def field_span(text: Array, at: int, separator: int, index: int) -> tuple[int, int]:
    """Where field `index` of the line at `at` starts and stops."""
    for _ in range(index):
        at = next_field(text, at, separator)[2] + 1
    start, stop, _ = next_field(text, at, separator)
    return start, stop
