"""Tables whose headings say what their columns hold."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

from snfp_client.files import read_problem
from tests.support import gaussian

H = gaussian((4, 3)).round(4)
IDS = [101, 108, 115, 122]
PLACES = [3.0, 15.5, 28.0, 40.5]


def lines(heading, rows, delimiter=","):
    return "\n".join(delimiter.join(map(str, row)) for row in [heading, *rows] if len(row)) + "\n"


def table(delimiter=",", **columns):
    return lines(list(columns), zip(*columns.values(), strict=True), delimiter)


def numbered(pattern, values):
    return {pattern.format(n + 1): column for n, column in enumerate(values.T)}


def read(path, content, axes="user,tx"):
    """The channel without its axes of size one, and all warnings as one text."""
    path.write_text(content, encoding="utf-8")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        csi = read_problem(path, axes=axes)["csi"]
    return csi.squeeze(), "\n".join(str(w.message).removeprefix(f"{path}: ") for w in caught)


def assert_reads(path, content, *said, axes="user,tx", expected=H):
    csi, warned = read(path, content, axes)
    assert_allclose(csi, expected, atol=1e-9, strict=True)
    assert [words for words in said if words not in warned] == []
    assert said or not warned


@pytest.mark.parametrize("delimiter", [",", " ", "\t", ";"])
@pytest.mark.parametrize(
    "spelling",
    [
        "({0},{1})",
        "( {0:+e}, {1:+e} )",
        '"({0}, {1})"',
        "({0}D0,{1}d+00)",
        "{0} {sign} {2}im",
        "{0}f0 {sign} {2}f0im",
        "{0}{1:+}*im",
        "{0} {sign} {2}*^0*I",
    ],
)
def test_other_languages(path, spelling, delimiter):
    def cell(h):
        return spelling.format(h.real, h.imag, abs(h.imag), sign="+-"[int(h.imag < 0)])

    assert_reads(path, lines([], [list(map(cell, row)) for row in H], delimiter))


def test_what_only_looks_like_a_pair(path):
    assert_reads(path, lines(['"(0, 0)"', '"(0, 1)"', '"(0, 2)"'], H))
    assert_reads(path, "(1,0) (0,1)\n(2,3) (4,0)\n", expected=np.array([[1, 1j], [2 + 3j, 4]]))
    with pytest.raises(ValueError, match=r"line 2 has '\(2,5\)'"):
        read(path, "1,5;2\n(2,5);0,5\n")


@pytest.mark.parametrize("delimiter", [",", " "])
@pytest.mark.parametrize(
    "channel",
    [
        numbered("h{}", H),
        numbered("Ant_{}", H),
        numbered("re{}", H.real) | numbered("im{}", H.imag),
        numbered("Q{}", H.imag) | numbered("I{}", H.real),
        numbered("h{}", H.real + 5),
    ],
)
@pytest.mark.parametrize(
    "others",
    [
        {"ue_id": IDS},
        {"User": range(4)},
        {"x": PLACES, "y": PLACES[::-1]},
        {"distance_m": PLACES, "SNR_dB": IDS, "angle": PLACES, "Total": PLACES},
        {"cell": [0, 0, 1, 1], "ue": [0, 1, 0, 1]},
    ],
)
def test_other_columns_are_left_out_and_named(path, channel, others, delimiter):
    is_real = "h1" in channel and np.isrealobj(channel["h1"])
    if is_real:
        others = {name: values for name, values in others.items() if name != "angle"}
    first, *rest = channel.items()
    for columns in (others | channel, channel | others, dict([first, *others.items(), *rest])):
        content = table(delimiter, **columns)
        assert_reads(path, content, *map(repr, others), expected=H.real + 5 if is_real else H)


def test_headings_as_numpy_pandas_and_r_write_them(path):
    assert_reads(path, "# " + table(foo=PLACES, **numbered("h{}", H)), "'foo'")
    assert_reads(path, table(ue=IDS, **{str(n): H[:, n] for n in range(3)}), "'ue'")
    assert_reads(path, table(user=["a", "b", "c", "d"], **{str(n): H[:, n] for n in range(3)}))
    assert_reads(path, table(**{"": range(4), "x": PLACES}, **numbered("h{}", H)), "'x'")
    with_names = [[f'"{n + 1}"', x, *row] for n, (x, row) in enumerate(zip(PLACES, H, strict=True))]
    assert_reads(path, lines(["x", "h1", "h2", "h3"], with_names, " "), "'x'")
    dated = table(time=["2024-01-01 10:00"] * 4, kind=["LOS"] * 4, **numbered("h{}", H))
    assert_reads(path, dated)


def test_a_sentence_is_no_heading(path):
    for title in ("channel over time", "# x y z", "Phase 2 results", "Drop of the first user set"):
        assert_reads(path, title + "\n" + lines([], H.real + 5, " "), expected=H.real + 5)


def test_letters_name_nothing(path):
    wide = abs(gaussian((3, 28))).round(4)
    titles = [*"ABCDEFGHIJKLMNOPQRSTUVWXYZ", "AA", "AB"]
    assert_reads(path, lines(titles, wide), expected=wide)


def test_an_antenna_that_is_the_phase_reference_stays(path):
    turned = np.column_stack([abs(H[:, 0]), H[:, 1:]])
    columns = [turned[:, 0].real, *turned.T[1:]]
    for titles in (["h1", "h2", "h3"], ["a", "b", "c"]):
        assert_reads(path, lines(titles, zip(*columns, strict=True)), expected=turned)
    for titles in (["left", "mid", "right"], []):
        content = lines(titles, zip(*columns, strict=True))
        assert_reads(path, content, "real beside complex ones", expected=turned)


@pytest.mark.parametrize("place", range(4))
def test_an_empty_column_is_named(path, place):
    columns = list(numbered("h{}", H).items())
    columns.insert(place, ("h9", [""] * 4))
    assert_reads(path, table(**dict(columns)), "'h9' is left out, for having a heading and no")


@pytest.mark.parametrize("names", [["u1", "u2", "u3", "u4"], IDS])
@pytest.mark.parametrize(
    "totals",
    [
        [["Total", *H.sum(axis=0)]],
        [["Grand total:", *H.sum(axis=0).round(1)]],
        [["mean", *H.mean(axis=0)], ["std", *H.std(axis=0)], ["max", 1, 2, 3]],
        [["Yhteensä", *H.sum(axis=0)]],
        [["", *H.mean(axis=0)]],
    ],
)
def test_rows_of_totals_are_skipped(path, names, totals):
    rows = [[name, *row] for name, row in zip(names, H, strict=True)]
    assert_reads(path, lines(["user", "h1", "h2", "h3"], rows + totals), "line 6", "row of totals")


def test_an_unlabelled_sum_may_be_a_user(path):
    dependent = np.vstack([H, H.sum(axis=0)])
    assert_reads(path, lines([], dependent), "line 5 is read as data, but", expected=dependent)
    people = zip(["Ann", "Ben", "Max", "Min"], *H.T, strict=True)
    assert_reads(path, lines([], people))


PARTS = {
    ("I{}", "Q{}"): (H.real, H.imag),
    ("ant{}_i", "ant{}_q"): (H.real, H.imag),
    ("In-phase {}", "Quadrature {}"): (H.real, H.imag),
    ("h{}r", "h{}i"): (H.real, H.imag),
    ("hRe{}", "hIm{}"): (H.real, H.imag),
    ("Real part of h{}", "Imaginary part of h{}"): (H.real, H.imag),
    ("mag{}", "phase{}"): (abs(H), np.angle(H)),
    ("abs(h{})", "angle(h{})"): (abs(H), np.angle(H) % (2 * np.pi)),
    ("|h{}|", "∠h{} (°)"): (abs(H), np.angle(H, deg=True)),
    ("Amplitude{} [dB]", "Phase{} [deg]"): (20 * np.log10(abs(H)), np.angle(H, deg=True)),
    ("S{}_dB", "S{}_deg"): (20 * np.log10(abs(H)), np.angle(H, deg=True)),
    ("power{}", "arg{}_rad"): (abs(H) ** 2, np.angle(H) + 4 * np.pi),
}


@pytest.mark.parametrize("titles", PARTS)
def test_parts_are_joined(path, titles):
    first, second = map(numbered, titles, PARTS[titles])
    in_turn = dict(
        pair for pairs in zip(first.items(), second.items(), strict=True) for pair in pairs
    )
    for columns in (first | second, in_turn):
        for axes in ("user,tx", "user,tx,complex"):
            assert_reads(path, table(**columns), axes=axes)


def test_the_unit_of_a_phase(path):
    degrees = numbered("mag{}", abs(H)) | numbered("phase{}", np.angle(H, deg=True))
    assert_reads(path, table(**degrees), "are taken as degrees")
    heading, rest = table(**degrees).split("\n", 1)
    assert_reads(path, f"{heading}\n,,,deg,deg,deg\n{rest}")
    polar = np.stack([abs(H), np.angle(H)], axis=-1).reshape(4, 6)
    assert "magnitudes and phases in turn" in read(path, lines([], polar))[1]


def long(heading, array, cells=lambda h: [h.real, h.imag], name=lambda i: i):
    rows = [[*map(name, index), *cells(array[index])] for index in np.ndindex(array.shape)]
    order = np.random.default_rng(0).permutation(len(rows))
    return lines(heading.split(","), [rows[i] for i in order])


@pytest.mark.parametrize("axes", ["user,tx", "tx,user", "user,rx,tx", "user,tx,complex", None])
def test_one_entry_a_row(path, axes):
    assert_reads(path, long("user,tx,re,im", H), axes=axes)
    assert_reads(path, long("Antenna,UE id,I,Q", H.T, name=lambda i: 7 * i + 1), axes=axes)
    assert_reads(path, long("ue,ant_idx,h", H, lambda h: [h]), axes=axes)
    assert_reads(path, long("ue,tx,mag,phase", H, lambda h: [abs(h), np.angle(h)]), axes=axes)


def test_a_single_users_entries_are_its_antennas(path):
    path.write_text(long("user,tx,re,im", H[:1]))
    with pytest.warns(UserWarning, match="'user' is left out"):
        assert read_problem(path, axes="user,tx")["csi"].shape == (1, 1, 1, 3)


def test_indices_of_unknown_names_follow_the_flag(path):
    assert_reads(path, long("k,m,re,im", H))
    assert_reads(path, long("row,col,value", H.T, lambda h: [h]), axes="tx,user")
    assert_reads(path, long("i,j,value", H.real, lambda h: [h]), expected=H.real)
    with pytest.raises(ValueError, match="long table with 2 axes, along 'k', 'm'; name each"):
        read(path, long("k,m,re,im", H), None)


def test_more_axes_and_other_columns(path):
    five = gaussian((2, 4, 2, 2, 3))
    content = long("subcarrier,ue,bs,rx_ant,tx_ant,re,im", five)
    assert_reads(path, content, axes=None, expected=five)
    with pytest.raises(ValueError, match="long table with 5 axes"):
        read(path, content)
    rows = [[n, f"UE{u}", PLACES[u], t, H[u, t]] for n, (u, t) in enumerate(np.ndindex(H.shape))]
    assert_reads(path, lines(["sample", "user", "x", "tx", "h"], rows), "'sample', 'x'")
    three = gaussian((2, 4, 3))
    rows = [[d, u, *three[d, u]] for d, u in np.ndindex(2, 4)]
    for axes in (None, "batch,user,tx"):
        assert_reads(path, lines(["drop", "ue", "h1", "h2", "h3"], rows), axes=axes, expected=three)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("user,tx,h\n0,0,1j\n0,1,2j\n1,0,3j\n", "no row for 'user 1, tx 1'; write 0"),
        ("user,tx,h\n0,0,1j\n0,1,2j\n1,0,3j\n1,0,4j\n", "lines 4 and 5 are both for"),
        ("user,re,im\n0,1,2\n0,3,4\n1,5,6\n1,7,9\n", "a column for each axis"),
        (long("a,b,c,d", H).split("\n", 1)[1], "one entry a row, after 2 columns of indices"),
        ("user,tx,re\n0,0,1.5\n0,1,2.5\n", "an imaginary part for each real"),
        ("I1,Q1,I2\n1,2,3\n", "a Q for each I"),
        ("mag1,phase1,mag2\n1,2,3\n", "a phase for each magnitude"),
        ("a1,phase1,a2,phase2\n1,2,3,4\n", "a phase for each magnitude"),
        ("mag1,phase1\n-80,2\n", "negative magnitudes.*mag1_dB"),
        ("mag1_dBm,phase1\n-80,2\n", "in dBm, a received power"),
        ("mag1,phase1\n1,400\n", "up to 400, in degrees or radians"),
    ],
)
def test_refusals_name_the_cause(path, content, message):
    with pytest.raises(ValueError, match=message):
        read(path, content)
