"""Channels as text."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from snfp_client.files import read_problem
from tests.files.writers import octave
from tests.support import gaussian

pytestmark = pytest.mark.filterwarnings("error")

MATRIX = np.array([[1.5 + 2j, -0.25j, 3], [-1e-5 - 4.5j, 1j, 2 - 1j]])


def read(path, content=None, encoding="utf-8", axes="user,tx"):
    if content is not None:
        path.write_bytes(content.encode(encoding))
    return read_problem(path, axes=axes)["csi"][:, 0, 0]


@pytest.mark.parametrize("delimiter", [",", " ", "\t", ";"])
def test_what_numpy_writes(path, delimiter):
    np.savetxt(path, gaussian((4, 8)), delimiter=delimiter, header="drop 1, seed 2")
    assert_array_equal(read(path), gaussian((4, 8)))


def test_what_octave_writes(tmp_path):
    octave(
        """H = [1.5+2i, -0.25i, 3; -1e-5-4.5i, 1i, 2-1i]; csvwrite('a', H); dlmwrite('b', H, ' ');
        f = fopen('c', 'w'); fputs(f, disp(H)); fclose(f);""",
        tmp_path,
    )
    for name in "abc":
        assert_allclose(read(tmp_path / name), MATRIX, atol=1e-4)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "content",
    [
        "1.5+2i,-0.25i,3\r\n-1E-05-4.5i,i,2-i\r\n",
        "sep=;\nKanäle, Lauf 3\n\na;b;c;;\n1,5+2i;-0,25i;3;;\n;;;;\n-1E-05-4,5i;i;2-i;;\n",
        '"1,5+2i","-0,25i",3\n"-1E-05-4,5i",1i,2-1i',
        "  1.5 + 2i   0 - 0.25i   3 + 0i\n  -1e-5 - 4.5i   0 + 1i   2 - 1i\n",
        "1.5+2i, -0.25i, 3;\n-1e-5+-4.5i, 1i, 2-1i;\n",
        ",0,1,2\n0,(1.5+2j),-0.25j,(3+0j)\n1,(-1e-05-4.5j),1j,(2-1j)\n",
        "re1,im2,re2,im1,im3,re3,note\n1.5,-0.25,0,2,0,3,ok\n-1e-5,1,0,-4.5,-1,2,ok\n",
        "user,a,b,c\nUE 1,1.5+2j,-0.25j,3\nUE 2,-1e-05-4.5j,1j,2-1j\n",
        "re1,im1,re2,im2,re3,im3\n1.5,2,0,-0.25,3,0\n-1e-5,-4.5,0,1,2,-1\n",
    ],
)
def test_spellings(path, content, encoding):
    assert_array_equal(read(path, content, encoding), MATRIX)


def test_columns_of_parts_without_a_heading(path):
    np.savetxt(path, MATRIX.view(float))
    with pytest.warns(UserWarning, match="give --axes user,tx,complex"):
        read(path)
    assert_array_equal(read(path, axes="user,tx,complex"), MATRIX)
    np.savetxt(path, np.hstack([MATRIX.real, MATRIX.imag]))
    assert_array_equal(read(path, axes="user,complex,tx"), MATRIX)


def test_numbering_that_could_be_data_is_skipped_with_a_warning(path):
    with pytest.warns(UserWarning, match="line 1 seems to number the columns"):
        assert read(path, "0,1\n1j,0.5\n").tolist() == [[1j, 0.5]]
    with pytest.warns(UserWarning, match="first column seems to number the rows"):
        assert read(path, "1,3j\n2,0.5\n").tolist() == [[3j], [0.5]]
    assert read(path, "1.0,3j\n2.0,0.5\n").tolist() == [[1, 3j], [2, 0.5]]


@pytest.mark.parametrize("row", ["1.5+2k,0.5-1k", "[1.5+2j],[0.5]", "(1.5 2j),(0.5 1j)"])
def test_a_damaged_first_row_does_not_pass_for_a_heading(path, row):
    with pytest.warns(UserWarning, match="line 1 is skipped as a heading"):
        assert read(path, f"{row}\n1j,0.5\n").tolist() == [[1j, 0.5]]


def test_whole_numbers_are_not_taken_for_labels(path):
    assert read(path, "1,2,3\n2,0,1\n").tolist() == [[1, 2, 3], [2, 0, 1]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1j,2,3\n4,5\n", "line 2 has 2 value.*expected 3"),
        ("1j,,3\n4,5,6\n", "line 1 has 2 value"),
        ("1j,#N/A,3\n4,5,6\n", "line 1 has '#N/A', expected a number"),
        ("1j;1,234\n4;5\n", "line 1 has '1,234', whose comma may mark decimals or thousands"),
        ("1j;1,5\n4.5;5\n", "line 1 has '1,5', whose comma"),
        ("#DIV/0!,2,3\n4,5,6\n", "line 1 has '#DIV/0!'"),
        ("1.5,(2.5)\n4,5\n", r"line 1 has '\(2.5\)'"),
        ("re1,im1,re2\n4,5,6\n", "an imaginary part for each real"),
        ("some words\n", "unknown format"),
    ],
)
def test_refusals_name_the_line(path, content, message):
    with pytest.raises(ValueError, match=message):
        read(path, content)
