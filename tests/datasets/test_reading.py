"""A file read in windows gives what the same file gives when it is read and solved whole."""

from pathlib import Path

import h5py
import numpy as np
import pytest

from snfp_client.files import _stored, read_solution
from tests.datasets.runs import assert_same, snfp
from tests.files.writers import cells, hdf5, mat73, npz, structs
from tests.support import gaussian

BATCH = 130  # in pieces of 2, which is also the BSs
CSI = gaussian((BATCH, 2, 3, 2, 2, 8)).astype(np.complex64)
USERS = CSI.reshape(BATCH, 6, 2, 2, 8)
RANDOM = np.random.default_rng(1)
WEIGHTS, POWER = RANDOM.uniform(0.5, 2, (BATCH, 6)), RANDOM.uniform(1, 9, (BATCH, 2))
SERVING = RANDOM.integers(0, 2, (BATCH, 6))
LATE = np.arange(BATCH) >= 121  # where something is needed that the first problems do not show
STREAMS = 1 + LATE[:, None] * (np.arange(6) < 2)
PAIRS = np.stack([USERS.real, USERS.imag])


def npy(path, csi):
    with path.open("wb") as file:
        np.save(file, csi)


CASES = {
    "the request's order": (npy, {"csi": CSI}, "--power 4"),
    "batch last": (npy, {"csi": USERS.T.copy()}, "--power 4 --axes tx,rx,bs,user,batch"),
    "Fortran order": (npy, {"csi": np.asfortranarray(CSI)}, "--power 4"),
    "big-endian": (npy, {"csi": CSI.astype(">c8")}, "--power 4"),
    "real": (npy, {"csi": CSI.real}, "--power 4"),
    "parts first": (npy, {"csi": PAIRS}, "--power 4 --axes complex,batch,user,bs,rx,tx"),
    "three batch axes": (
        hdf5,
        {"H": USERS.reshape(5, 2, 13, 6, 2, 2, 8).transpose(0, 3, 1, 4, 5, 6, 2), "power": POWER},
        "--axes batch,user,batch,bs,rx,tx,batch",
    ),
    "parts apart": (
        hdf5,
        {"run/H_re": CSI.real, "run/H_im": CSI.imag, "run/sigma2": WEIGHTS, "P": 4},
        "",
    ),
    "saved axes": (
        hdf5,
        {"H": USERS.T, "axes": "tx,rx,bs,user,batch", "weights": WEIGHTS.T, "power": POWER.T},
        "--conjugate",
    ),
    "v7.3": (
        mat73,
        {"H": USERS.T, "weights": WEIGHTS.T, "power": POWER[:, 0], "serving": SERVING.T + 1},
        "--axes tx,rx,bs,user,batch",
    ),
    "v7.3 struct, last axes dropped": (
        mat73,
        {"run": {"H": USERS[:, :, 0, 0].T[..., None], "power": 3}},
        "--axes tx,user,batch,rx,bs",
    ),
    "v7.3 serving with a late 0": (
        mat73,
        {"csi": USERS, "power": 4, "serving": np.where(LATE[:, None], SERVING, 1)},
        "",
    ),
    "v7.3 cells": (mat73, {"H": cells(np.moveaxis(USERS, 0, -1), 2), "power": POWER}, ""),
    "v7.3 struct array, unequal antennas": (
        mat73,
        {"user": structs(H=[USERS[:, 0, 0].T, USERS[:, 1, 0, :1].T]), "power": 4},
        "--axes user,tx,rx,batch",
    ),
    "v7.3 cells, a short batch": (
        mat73,
        {"H": cells(np.moveaxis(USERS[:6], 0, -1), 2), "power": 4, "weights": WEIGHTS[0]},
        "",
    ),
    "strongest": (hdf5, {"csi": USERS, "power": POWER, "serving": "strongest"}, ""),
    "strongest among cells": (npy, {"csi": CSI}, "--power 4 --serving strongest --subband 4"),
    "strongest, a short batch": (npy, {"csi": USERS[:6]}, "--power 4 --serving strongest"),
    "idle users": (hdf5, {"csi": CSI, "power": 4, "streams": STREAMS * SERVING}, ""),
    "late streams": (hdf5, {"csi": CSI, "power": 4, "streams": STREAMS}, "--decouple-streams"),
    "late streams and initial": (
        hdf5,
        {"csi": USERS, "power": 4, "streams": STREAMS, "serving": SERVING}
        | {"initial": gaussian((BATCH, 6, 8, 2))},
        "",
    ),
    "late error": (hdf5, {"csi": CSI, "power": 4, "csi_error": 0.1 * LATE * WEIGHTS.T}, ""),
    "late antenna limits": (
        hdf5,
        {"csi": CSI, "power": 4, "antenna_power": (9 - 8 * LATE)[:, None, None] * np.ones((2, 2))},
        "",
    ),
    "error per link": (npy, {"csi": CSI}, "--power 4 --csi-error " + ";".join(["0,0.1"] * 6)),
    "subbands, the last short": (hdf5, {"csi": CSI, "power": 4, "subband": 4}, ""),
    "subbands, the last widest": (
        hdf5,
        {"csi": CSI, "power": 4, "streams": STREAMS, "weights": WEIGHTS},
        "--subband 11",
    ),
    "one subband": (npy, {"csi": CSI[:9]}, "--power 4 --subband 1000"),
    "as many problems as users": (
        hdf5,
        {"csi": CSI[:6], "weights": WEIGHTS[0], "power": POWER[:6]},
        "",
    ),
    "as many problems as BSs": (
        mat73,
        {"H": PAIRS[:, :2].T, "power": POWER[0], "noise": WEIGHTS[:2]},
        "--axes tx,rx,bs,user,batch,complex",
    ),
    "objective": (
        npy,
        {"csi": CSI[..., :1, :]},
        "--power 4 --objective min_power --min-rates 1,1,0,0.5,1,9 --snr-gap 3dB",
    ),
    "full certificate": (npy, {"csi": CSI[:20]}, "--power 4 --certificate full"),
}


@pytest.mark.parametrize("case", CASES)
def test_windows_give_what_the_whole_file_gives(case, request, monkeypatch):
    write, variables, flags = CASES[case]
    write(Path("in"), **variables)
    command = f"solve in {flags} --max-iterations 3"
    assert snfp(f"{command} -o whole.npz") == 0
    assert snfp(f"{command} -o held.h5 --jobs 1") == 0
    request.getfixturevalue("in_windows")
    monkeypatch.setattr(_stored, "_MAPPED_BYTES", 20_000)
    assert snfp(f"{command} -o windows.h5 --jobs 1") == 0
    for name in ("held.h5", "windows.h5"):
        assert_same(read_solution(name), read_solution("whole.npz"))


@pytest.mark.parametrize("csi", [CSI[0], CSI[:1]], ids=["no batch axis", "a batch of one"])
def test_one_problem_keeps_its_shape(csi):
    npz(Path("in"), csi=csi, power=4)
    for name in ("whole.npz", "out.h5"):
        assert snfp(f"solve in -o {name}") == 0
    assert_same(read_solution("out.h5"), read_solution("whole.npz"))


@pytest.mark.parametrize("first", ["first.h5", "first.npz"])
def test_a_result_is_the_start_of_each_problem(first, request):
    hdf5(Path("in"), csi=CSI, power=4, streams=STREAMS)
    command = "solve in --max-iterations 2"
    assert snfp(f"{command} -o {first}" + " --jobs 1" * first.endswith("h5")) == 0
    assert snfp(f"{command} --initial {first} -o whole.npz") == 0
    request.getfixturevalue("in_windows")
    assert snfp(f"{command} --initial {first} -o out.h5 --jobs 1") == 0
    assert_same(read_solution("out.h5"), read_solution("whole.npz"))


def with_entry(array, index, value):
    changed = array.copy()
    changed[index] = value
    return changed


@pytest.mark.parametrize(
    ("variables", "flags", "cause"),
    [
        ({"csi": with_entry(CSI, 127, np.nan)}, "", "problem 127: csi: got NaN"),
        ({"weights": with_entry(WEIGHTS, (77, 1), -1)}, "", "problem 77: in: weights: got -1"),
        ({"weights": WEIGHTS[:99]}, "", "(99, 6), but the channel"),
        ({"weights": WEIGHTS[:, :5]}, "", "has 6 users in each of 130 problems"),
        ({"csi_error": with_entry(WEIGHTS, 99, -1)}, "", "problem 99: csi_error can be read for"),
        ({"csi": USERS[:, :, 0, 0]}, "", "--axes batch,user,tx  130 problems"),
        ({}, "--axes batch,user,tx", "has 6 axes, shape (130, 2, 3, 2, 2, 8)"),
        ({}, "--axes batch,user,cell,bs,rx,tx", "(130, 2, 3, 2, 2, 8) as (batch, user, cell"),
        ({"power": with_entry(POWER * 0 + 1, 45, 2)}, "--subband 4", "problems 44 to 47"),
        ({"initial": gaussian((BATCH, 2, 3, 8, 1)), "streams": STREAMS}, "", "initial: got shape"),
    ],
)
@pytest.mark.usefixtures("in_windows")
def test_a_fault_anywhere_is_named_before_any_work(variables, flags, cause, capsys):
    hdf5(Path("in"), **{"csi": CSI, "power": 4} | variables)
    status = snfp(f"solve in {flags} -o out.h5 --jobs 1 --max-iterations 0")
    printed = capsys.readouterr().err
    assert status == 1
    assert cause in printed
    assert "solving" not in printed
    assert [path.name for path in Path().iterdir()] == ["in"]


@pytest.mark.parametrize(
    ("variables", "doubt"),
    [
        ({"subband": 100}, None),
        (
            {"subband": 20e6},
            "'subband' is not read as subband: it is 2e+07, more than the batch of 130",
        ),
        ({"sigma": 2}, "noise is left at 1"),
        ({"noise": 1e9}, "every link's SNR is below -30 dB"),
        ({"noise": 1 + 1e9 * LATE}, "one unit (of problems 122 to 123, and perhaps of later ones)"),
    ],
)
@pytest.mark.usefixtures("in_windows")
def test_a_doubt_is_voiced_once(variables, doubt, capsys):
    hdf5(Path("in"), csi=CSI, power=4, **variables)
    assert snfp("solve in -o out.h5 --jobs 1 --max-iterations 0") == 0
    printed = capsys.readouterr().err
    assert printed.count("warning:") == bool(doubt)
    assert (doubt or "") in printed


@pytest.mark.usefixtures("in_windows")
def test_no_variable_is_read_whole(monkeypatch):
    hdf5(Path("in"), H=np.tile(CSI, (4, 1, 1, 1, 1, 1)), power=4, weights=np.tile(WEIGHTS, (4, 1)))
    read, lengths = h5py.Dataset.__getitem__, []

    def watched(dataset, selection):
        values = read(dataset, selection)
        if dataset.name in ("/H", "/weights"):
            lengths.append(len(values))
        return values

    monkeypatch.setattr(h5py.Dataset, "__getitem__", watched)
    assert snfp("solve in -o out.h5 --jobs 1 --max-iterations 0") == 0
    assert 0 < max(lengths) <= 2 * BATCH
