"""Users' programs, which run on any release: `programs.py ROOT FUNCTION ARGUMENT...`.

They use public names only, and return plain values and arrays.
"""

import asyncio
import contextlib
import importlib
import inspect
import io
import pickle
import re
import sys
from pathlib import Path

import numpy as np

import snfp
import snfp_client
from snfp_client import files, sweeps

MODULES = ["snfp", "snfp.theory", "snfp_client"]
MODULES += [f"snfp_client.{name}" for name in ("files", "sionna", "sweeps")]
COMMANDS = ("serve", "solve", "rank", "sweep", "bench")
SUFFIXES = (".npz", ".mat", ".json")
# The paper's steps, whose results no release may change.
PLAIN = {"start": "rzf", "acceleration": "none", "max_iterations": 3, "tolerance": 0}


def _gaussian(*shape):
    return np.random.default_rng(0).standard_normal((*shape, 2)).view(complex)[..., 0]


def requests(version):
    """Every field that the release has, in requests whose answer is defined to round-off."""
    csi = _gaussian(2, 3, 2, 2, 8)
    base = {"csi": csi, "power": 10, "method": "wmmse", **PLAIN}
    given = {"initial": _gaussian(2, 3, 8, 2), "max_iterations": 0}
    changes = [
        {"noise": np.arange(1, 7).reshape(2, 3), "weights": [1, 0, 2, 1, 3, 1], "power": [5, 9]},
        {"csi": csi.reshape(6, 2, 2, 8), "serving": [1, 0, 1, 1, 0, 1], "streams": 1},
        {"csi": np.stack([csi, csi.conj()]).astype("F"), "decouple_streams": True},
        {"method": "spectral_nfp", "rank": 2, "eigensolver": "exact", "certificate": "full"},
        {"method": "nfp", "start": "mrt", "acceleration": "nesterov", "eigensolver": "exact"},
        {"method": "wmmse_evd", "certificate": "off", "time_limit_ms": 1e5, "target_ratio": 0.5},
        given,
    ]
    if version != "0.1.0":
        changes += [
            {"csi": csi[0, :, 0].T, "axes": "tx,rx,user", "conjugate": True, "power": "12dB"},
            {"csi": [csi[0, 0, 0], csi[0, 1, 0, :1]], "start": "zf", "streams": [2, 1]},
            {"csi": np.stack([csi, csi[::-1]]), "subband": 2, **given},
            {"csi_error": "-10dB", "start": "bd", "restarts": 0},
            {"antenna_power": [2, 4], **given},
        ]
    return [base | change for change in changes]


def solve(version):
    return [snfp.solve(**fields).to_dict() for fields in requests(version)]


def use_clients(version, url):
    """Every call of both clients."""

    async def later():
        async with snfp_client.AsyncClient(url) as client:
            return await client.solve(**slot)

    slot = {"csi": _gaussian(2, 3, 2, 2, 8), "power": 10, "session": f"{version} {url}"}
    with snfp_client.Client(url, retries=0) as client:
        seen = {
            "replies": [client.solve(**fields).to_dict() for fields in requests(version)],
            "warm": [reply.warm_start for reply in client.solve_stream([slot, slot])],
            "rank": client.advise_rank(64, 64000, 0.1).rank,
            "info": client.info(),
        }
        client.drop_session(slot["session"])
        seen["warm"].append(asyncio.run(later()).warm_start)
        try:
            client.solve(**slot | {"power": [1, 2, 3]})
        except snfp_client.RefusedError as error:
            seen["refusal"] = str(error)
    return seen


def write_results(version, folder):
    """The replies, each also written as `PLACE.SUFFIX`."""
    solutions = [snfp.solve(**fields) for fields in requests(version)]
    for place, solution in enumerate(solutions):
        for suffix in SUFFIXES:
            files.write_solution(Path(folder, f"{place}{suffix}"), solution)
    return [solution.to_dict() for solution in solutions]


def sweep(folder, url):
    """The rows of a small sweep, which goes on from what the folder has."""
    fields = {"users": 1, "max_iterations": 3}
    small = sweeps.Sweep("small", ["nfp", "rank2"], axis="tx", values=[8], fields=fields)
    return sweeps.run(small, folder, url=url, realizations=2, progress=False)["small"]


def surface():
    """Each public name with its parameters, each command's flags, and the .proto's fields."""
    from snfp_cli.main import main
    from snfp_proto.v1.beamforming_pb2 import DESCRIPTOR

    found = {"names": {}, "flags": set(), "proto": set()}
    for module in map(importlib.import_module, MODULES):
        for name, value in _public(module):
            found["names"][f"{module.__name__}.{name}"] = _parameters(value)
            for member, inner in _public(value) if inspect.isclass(value) else ():
                found["names"][f"{module.__name__}.{name}.{member}"] = _parameters(inner)
    for command in COMMANDS:
        with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
            main([command, "--help"])
        listed = re.findall(r"^  (--[\w-]+)", text.getvalue(), re.MULTILINE)
        found["flags"] |= {(command, flag) for flag in listed}
    for message in DESCRIPTOR.message_types_by_name.values():
        for field in message.fields:
            kind = field.message_type.name if field.message_type else field.type
            found["proto"].add((field.full_name, field.number, kind, field.is_repeated))
    return found


def _public(owner):
    members = vars(owner)
    if "__all__" in members:
        return [(name, getattr(owner, name)) for name in members["__all__"]]
    home = getattr(owner, "__module__", owner.__name__)
    return [
        (name, value)
        for name, value in members.items()
        if not name.startswith("_") and callable(value) and value.__module__ == home
    ]


def _parameters(value):
    """(name, whether it may be given by position, whether it must be given)"""
    try:
        parameters = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        (each.name, each.kind < each.VAR_POSITIONAL, each.default is each.empty)
        for each in parameters
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]


if __name__ == "__main__":
    root, function, *arguments = sys.argv[1:]
    assert all(Path(module.__file__).is_relative_to(root) for module in (snfp, snfp_client))
    sys.stdout.buffer.write(pickle.dumps(globals()[function](*arguments)))
