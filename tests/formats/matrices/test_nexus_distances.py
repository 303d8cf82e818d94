import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ninja_py.errors import InputError
from ninja_py.formats.matrices.reader import MatrixLayout
from tests.formats.matrices.checks import THREE, assert_reads_as
from tests.helpers import matrix_of, noise, write

FORMATS = {
    MatrixLayout.SQUARE: "triangle=both",
    MatrixLayout.LOWER: "NoDiagonal",
    MatrixLayout.LOWER_WITH_DIAGONAL: "",
    MatrixLayout.UPPER: "TRIANGLE = UPPER diagonal=no",
    MatrixLayout.UPPER_WITH_DIAGONAL: "triangle=upper diagonal",
}
NAMES = ["it's", "a [b]; c", 'say "x"', "matrix", "12", "E_coli", "end"]


def nexus(format_command, matrix, taxa="a b c"):
    return (
        f"#NEXUS\n[a comment; [nested]\n it's long]\nBEGIN TAXA; TAXLABELS {taxa}; END;\n"
        f"begin distances;\nformat {format_command};\nmatrix\n{matrix}"
    )


@pytest.mark.parametrize("layout", MatrixLayout)
@given(n=st.integers(2, len(NAMES)), labelled=st.booleans(), wrapped=st.booleans())
def test_every_layout(layout, n, labelled, wrapped):
    matrix, quoted = noise(n), ["'" + name.replace("'", "''") + "'" for name in NAMES[:n]]
    rows = "".join(
        f"[{i + 1}] {quoted[i] * labelled} "
        + ("\n " if wrapped else " ").join(map(str, matrix[i, layout.columns(i, n)]))
        + "\n"
        for i in range(n)
    )
    command = FORMATS[layout] + (" labels=left" if labelled else " nolabels")
    text = nexus(command, rows + ";\nend;\nbegin trees; tree t = (1,2);\nend;", "\n".join(quoted))
    assert_reads_as(write("m", text), NAMES[:n], matrix)


def test_a_block_of_many_chunks():
    matrix, names = noise(500), [f"t{i}" for i in range(500)]
    rows = "".join(f"'t{i}' {' '.join(map(str, matrix[i, : i + 1]))}\n" for i in range(500))
    assert_reads_as(write("m", nexus("", rows + ";", " ".join(names))), names, matrix)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (nexus("", "a 0\nb 1 0\nc 2 3 0"), "truncated"),
        (nexus("nodiagonal", "a 0\nb 1 0\nc 2 3 0;"), "line 8: the row of 'a' has 1"),
        (nexus("interleave", "a 0\nb 1 0\nc 2 3 0;"), "interleaved"),
        (nexus("", "a 0\nb 1 0\nc 2 3 0;end;begin distances;matrix a 0;"), "second matrix"),
        ("#NEXUS\nbegin trees; tree t = (a,b); end;", "no DATA"),
    ],
    ids=range(5),
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        matrix_of(write("m", text))


def test_missing_settles_a_question_mark():
    assert_reads_as(
        write("m", nexus("", "a 0\nb 1 0\nc 2 ? 0;")), list("abc"), np.array(THREE), missing=3
    )
