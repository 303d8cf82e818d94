"""The compiled parser and printer against Python's own."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ninja_py.formats.text.decimals import BYTES_PER_VALUE, format_row
from ninja_py.formats.text.fields import Dialect, parse_text
from ninja_py.formats.text.numbers import BLANK, MISSING, TEXT


def parsed(text, separator=0, point="."):
    chunk = parse_text(text.encode(), Dialect(separator and ord(separator), ord(point)))
    return chunk.values[: chunk.lines[-1]["fields"]]


def assert_like_python(fields):
    with np.errstate(over="ignore"):
        expected = np.array([float(field) for field in fields]).astype(np.float32)
    for text, *dialect in (
        (" ".join(fields),),
        ("\r\n".join(fields),),
        (",".join(fields), ","),
        (" ; ".join(fields).replace(".", ","), ";", ","),
    ):
        assert np.array_equal(parsed(text, *dialect).view(np.float32), expected)


NUMBER = st.from_regex(
    r"[+-]?([0-9]{1,25}\.?[0-9]{0,30}|\.[0-9]{1,30})([eE][+-]?[0-9]{1,3})?", fullmatch=True
)


@given(st.lists(NUMBER, min_size=1, max_size=30))
def test_any_spelling_of_a_number(fields):
    assert_like_python(fields)


@pytest.mark.parametrize("style", ["%.1f", "%.6f", "%.8f", "%.9g", "%.16f", "%.17g", "%.18e", "%d"])
def test_many_numbers_as_programs_print_them(style):
    random = np.random.default_rng(0)
    values = random.random(20_000) * 10.0 ** random.choice([0, 0, 0, 1, -5, 4, 8, 9, -42], 20_000)
    assert_like_python([style % value for value in values])


def short_decimals(random, count):
    return [f"{10 * random.random():.{places}f}" for places in random.integers(1, 15, size=count)]


@given(st.integers(0, 999))
def test_lines_of_short_decimals(seed):
    assert_like_python(short_decimals(np.random.default_rng(seed), 100))


@pytest.mark.parametrize("field", ["0", "7", "7.", "17", "1e5", ".5", "-0.5", "0.1234567890123456"])
def test_another_spelling_anywhere_among_short_decimals(field):
    fields = short_decimals(np.random.default_rng(0), 16)
    for place in range(len(fields)):
        assert_like_python([*fields[:place], field, *fields[place:]])


@pytest.mark.parametrize("sign", "/:.x")
def test_a_wrong_sign_anywhere_among_short_decimals(sign):
    good = "0.12345678901234"
    for place, at in itertools.product(range(16), range(len(good))):
        fields = [good] * 16
        fields[place] = good[:at] + sign + good[at + 1 :]
        expected = [field != good for field in fields]
        assert (parsed(" ".join(fields)) == TEXT).tolist() == expected


def test_a_blank_among_short_decimals():
    assert (parsed("0.5,0.25,,0.5,", ",") == BLANK).tolist() == [False, False, True, False, True]


@given(st.integers(0, 999), st.sampled_from([0, 0.001, 0.02, 0.5]))
def test_runs_of_white_space_anywhere_in_a_long_line(seed, share):
    random = np.random.default_rng(seed)
    fields = [f"{random.random():.{places}f}" for places in random.integers(12, size=900)]
    gaps = np.where(random.random(len(fields)) < share, " \t ", " ")
    text = "".join(gap + field for gap, field in zip(gaps, fields, strict=True))[seed % 2 :]
    assert np.array_equal(parsed(text).view(np.float32), np.array(fields, float).astype(np.float32))


def test_numbers_at_and_beside_the_midpoint_of_two_floats():
    low = np.random.default_rng(1).random(1000, np.float32)
    middle = (low.astype(float) + np.nextafter(low, np.float32(2))) / 2
    values = [*middle, *np.nextafter(middle, 0), *np.nextafter(middle, 2)]
    assert_like_python([style % value for value in values for style in ("%.16f", "%.17g", "%.40f")])
    assert_like_python([f"{value:.14f}" for value in middle])
    assert_like_python(
        ["16777217", "16777219", "1e-45", "7e-46", "3.4028235e38", "1e400", "1e-400"]
    )


@pytest.mark.parametrize(
    "field", ["0.07x", "1e", "1e+", "e5", ".", "--1", "1.2.3", "1_0", "0x1", "1é", "0.1:", "1/2"]
)
def test_what_is_not_a_number_is_text(field):
    assert parsed(f"1 {field} 1").tolist()[1] == TEXT


def test_blank_missing_and_quoted_fields():
    one = int(np.float32(1).view(np.uint32))
    assert parsed('"a,""b",,NA,nan," x","1",', ",").tolist() == [
        TEXT,
        BLANK,
        MISSING,
        MISSING,
        TEXT,
        one,
        BLANK,
    ]


def printed(values):
    text = np.empty(BYTES_PER_VALUE * len(values), np.uint8)
    return text[: format_row(np.array(values, np.float32), ord(" "), text)].tobytes().decode()


def test_printed_values_read_back_to_the_same_bits():
    values = np.random.default_rng(2).integers(0, 0x71000000, 200_000, np.uint32).view(np.float32)
    values = np.concatenate([values, 10.0 ** np.arange(-44, 30), np.arange(1000)]).astype(
        np.float32
    )
    assert np.array_equal(np.array(printed(values).split(), float).astype(np.float32), values)


def test_printed_values_are_short():
    assert (
        printed([0, 0.03, 1.5, 235277, 1e6, 2.4e-5, 1e-12, 3e20])
        == " 0 0.03 1.5 235277 1000000 0.000024 1e-12 3e20"
    )
