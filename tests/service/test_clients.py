"""One suite for both clients on both transports."""

import asyncio
import pickle
import uuid
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import snfp
import snfp.theory
from snfp_client import AsyncClient, Client, RefusedError, ServiceError, UnavailableError
from tests.servers import free_port
from tests.service.calls import CSI, SMALL, THIN_SHAPES, TRANSPORTS
from tests.support import gaussian

BATCH = gaussian((3, 2, 3, 2, 2, 8), seed=1) * np.reshape([0.1, 1, 10], (3, 1, 1, 1, 1, 1))
CASES = {
    "defaults": {"csi": CSI, "power": 10},
    "zeros": SMALL | {"rank": 0, "tolerance": 0, "target_ratio": 0, "weights": 0},
    "no iterations": SMALL | {"max_iterations": 0, "certificate": "off", "rank": "auto"},
    "per user": SMALL | {"power": [1, 2], "noise": np.full((2, 3), 0.5), "weights": np.arange(6)},
    "full": SMALL | {"certificate": "full", "decouple_streams": True, "streams": np.int64(1)},
    "serving": SMALL | {"csi": CSI.reshape(6, 2, 2, 8), "serving": [1, 0, 1, 1, 1, 0]},
    "ragged batch": {"csi": BATCH, "power": [[1], [2], [3]], "decouple_streams": True},
    "batch of one": SMALL | {"csi": BATCH[:1], "certificate": "full"},
    "initial": SMALL | {"initial": gaussian((2, 3, 8, 2), seed=2)},
    "single": SMALL | {"csi": CSI.astype(np.complex64)},
    "real": SMALL | {"csi": CSI.real},
    "integers": SMALL | {"csi": np.rint(5 * CSI.real).astype(np.int8)},
    "fortran": SMALL | {"csi": np.asfortranarray(CSI)},
    "big-endian": SMALL | {"csi": CSI.astype(">c16")},
} | {str(shape): {"csi": gaussian(shape), "power": 1} for shape in THIN_SHAPES}


def assert_same(got, expected, name=""):
    assert type(got) is type(expected), name
    if isinstance(expected, snfp.Solution | snfp.Certificate):
        for field in vars(expected).keys() - {"timing", "time_history_ms"}:
            assert_same(getattr(got, field), getattr(expected, field), field)
    elif isinstance(expected, list):
        for pair in zip(got, expected, strict=True):
            assert_same(*pair, name)
    elif isinstance(expected, np.ndarray | float):
        np.testing.assert_allclose(got, expected, rtol=1e-6, atol=1e-8, err_msg=name, strict=True)
    else:
        assert got == expected, name


@pytest.mark.parametrize("case", CASES)
def test_a_remote_solve_equals_a_local_one(client, case):
    remote = client.solve(**CASES[case])
    assert_same(remote, snfp.solve(**CASES[case]))
    assert remote.beamformers.flags.writeable
    timing = remote.timing
    assert timing.total_ms >= timing.queue_ms + timing.decode_ms + timing.solve_ms > 0
    if case == "ragged batch":
        assert len(set(remote.iterations)) > 1
        assert [len(times) for times in remote.time_history_ms] == list(remote.iterations + 1)


def test_a_50_mb_request_and_a_reply_over_grpcs_default_limit(client):
    csi = np.broadcast_to(gaussian((1, 2, 1, 2, 4096)), (192, 1, 2, 1, 2, 4096))
    assert csi.nbytes > 50e6
    fields = {"power": 1, "streams": 1, "max_iterations": 0, "start": "mrt", "certificate": "off"}
    solution = client.solve(csi, **fields)
    assert solution.beamformers.nbytes > 2**22
    np.testing.assert_allclose(solution.wsr, snfp.solve(csi[0], **fields).wsr)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"csi": CSI * np.nan}, "csi: got NaN"),
        ({"csi": CSI[0]}, "csi: got shape"),
        ({"csi": CSI[:, :0]}, "no empty axis"),
        ({"csi": CSI.astype(object)}, "csi: got an array of dtype object"),
        ({"power": -30}, "linear, not dBm"),
        ({"power": None}, "power: missing"),
        ({"power": []}, r"power: got shape \(0,\)"),
        ({"noise": np.inf}, "noise: got infinity"),
        ({"weights": [1, 2]}, "weights: got shape"),
        ({"rank": -1}, "rank: got -1"),
        ({"streams": 3}, "streams: got 3"),
        ({"max_iteration": 3}, "did you mean 'max_iterations'"),
        ({"session": "x" * 257}, "session: got 257 bytes"),
    ],
)
def test_bad_input_is_refused_as_in_process(client, change, cause):
    with pytest.raises(RefusedError, match=cause) as remote:
        client.solve(**SMALL | change)
    with pytest.raises(snfp.InvalidRequestError) as local:
        snfp.solve(**SMALL | change)
    assert str(remote.value) == str(local.value)
    assert isinstance(remote.value, snfp.InvalidRequestError)
    assert str(pickle.loads(pickle.dumps(remote.value))) == str(remote.value)
    assert client.solve(**SMALL).wsr > 0


@pytest.mark.parametrize(
    "session", ["", "..", "a/../b/", "sïte 三", "a?b=1&id=c#d+%2F", "line\nbreak\0", "x" * 256]
)
def test_any_string_is_a_session(client, session):
    client.drop_session(session)
    assert not client.solve(**SMALL, session=session).warm_start
    assert client.solve(**SMALL, session=session).warm_start
    client.drop_session(session)
    assert not client.solve(**SMALL, session=session).warm_start


def test_a_session_crosses_transports_and_survives_a_refusal(server):
    request = SMALL | {"session": str(uuid.uuid4())}
    with Client(server.http_url) as rest, Client(server.grpc_url) as rpc:
        remote = [rest.solve(**request)]
        with pytest.raises(RefusedError):
            rpc.solve(**request | {"power": -1})
        remote.append(rpc.solve(**request))
        assert_same(remote, [snfp.solve(**request), snfp.solve(**request)])
        assert remote[1].warm_start
        assert not rest.solve(**request | {"csi": CSI[..., :4]}).warm_start


def test_a_stream_answers_in_order_and_goes_on_after_a_refusal(client):
    requests = [SMALL, SMALL | {"power": -1}, SMALL | {"rnak": 1}, SMALL | {"power": 1}]
    first, second, third, fourth = client.solve_stream(requests, return_refusals=True)
    assert_same([first, fourth], [snfp.solve(**requests[0]), snfp.solve(**requests[3])])
    assert "not dBm" in str(second)
    assert "did you mean 'rank'" in str(third)
    with pytest.raises(RefusedError, match="not dBm"):
        list(client.solve_stream(requests))


def test_a_streamed_request_may_depend_on_the_last_reply(client):
    replies = []

    def requests():
        yield SMALL
        yield SMALL | {"initial": replies[0].beamformers}

    for reply in client.solve_stream(requests()):
        replies.append(reply)
    assert replies[1].wsr_history[0] == pytest.approx(replies[0].wsr)


@pytest.mark.parametrize("request_", [(8, 80, 0.3, 0.1), (8, 80, 0.99), (64, 8, 0.1)])
def test_rank_advice_equals_the_local_one(client, request_):
    assert client.advise_rank(*request_) == snfp.theory.advise_rank(*request_)


def test_bad_rank_requests_are_refused(client):
    with pytest.raises(RefusedError, match="loss: got 0"):
        client.advise_rank(8, 80, 0)
    with pytest.raises(RefusedError, match="tx: missing"):
        client.advise_rank(None, 80, 0.1)


def test_info(client):
    info = client.info()
    assert (info["version"], info["workers"], info["sessions"]) == (snfp.__version__, 2, "memory")
    assert "wmmse_evd" in info["methods"]
    assert {"csi", "antenna_power", "restarts"} < set(info["fields"])
    assert client.solve(**dict.fromkeys(info["fields"]) | SMALL).wsr > 0
    defaults = {"max_body_bytes": 2**28, "max_solve_ms": 60_000, "max_memory_bytes": 2**31}
    assert defaults.items() <= info["limits"].items()


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_concurrent_calls_get_their_own_replies(server, transport):
    url, powers = getattr(server, transport), range(1, 17)

    async def gather():
        async with AsyncClient(url) as client:
            return await asyncio.gather(*(client.solve(CSI, power) for power in powers))

    with Client(url) as client, ThreadPoolExecutor(8) as threads:
        threaded = list(threads.map(lambda power: client.solve(CSI, power), powers))
    expected = [snfp.solve(CSI, power=power) for power in powers]
    assert_same(threaded, expected)
    assert_same(asyncio.run(gather()), expected)


def test_no_server(connect):
    address = f"127.0.0.1:{free_port()}"
    nowhere = SimpleNamespace(http_url=f"http://{address}", grpc_url=f"grpc://{address}")
    with connect(nowhere, retries=1) as client:
        with pytest.raises(UnavailableError, match=f"cannot reach .*{address}"):
            client.info()
        with pytest.raises(UnavailableError, match=f"cannot reach .*{address}"):
            list(client.solve_stream([SMALL]))


def test_the_other_transports_port(connect, server):
    crossed = SimpleNamespace(
        http_url=server.grpc_url.replace("grpc", "http"),
        grpc_url=server.http_url.replace("http", "grpc"),
    )
    with connect(crossed, retries=0) as client, pytest.raises(UnavailableError):
        client.info()


def test_a_closed_client_says_so(client):
    client.close()
    with pytest.raises(ServiceError, match="closed"):
        client.info()


@pytest.mark.parametrize(
    ("url", "options", "cause"),
    [
        ("127.0.0.1:8000", {}, "expected one like http://"),
        ("ftp://127.0.0.1:21", {}, "expected one like http://"),
        ("http://127.0.0.1:port", {}, "expected one like http://"),
        (None, {}, "expected one like http://"),
        ("http://me:secret@127.0.0.1", {}, "expected the key as api_key"),
        ("http://127.0.0.1", {"api_key": "a\r\nX: b"}, "printable ASCII"),
        ("http://127.0.0.1", {"timeout": 0}, "timeout: got 0"),
        ("http://127.0.0.1", {"retries": -1}, "retries: got -1"),
        ("http://127.0.0.1", {"ca_file": __file__}, "expected an https://"),
        ("https://127.0.0.1", {"ca_file": __file__}, "holds no PEM certificate"),
    ],
)
def test_bad_arguments(url, options, cause):
    with pytest.raises(ValueError, match=cause):
        Client(url, **options)


@pytest.mark.parametrize("transport", ["http_url", "grpc_url"])
def test_an_async_client_says_that_it_belongs_to_one_loop(server, transport):
    client = AsyncClient(getattr(server, transport))
    with asyncio.Runner() as first:
        first.run(client.info())
        with pytest.raises(ServiceError, match="belongs to one event loop"):
            asyncio.run(client.info())
        first.run(client.close())
