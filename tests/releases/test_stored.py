"""What an earlier release stored opens whole in this one."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from snfp_client import Client
from snfp_client._embedded import embedded_server
from snfp_client.files import read_solution
from tests.releases import programs
from tests.servers import free_port, metric, redis_server
from tests.support import gaussian


def assert_holds(found, written):
    if isinstance(written, dict):
        for name, value in written.items():
            assert_holds(found[name], value)
    else:
        assert_array_equal(np.asarray(found), np.asarray(written), strict=False)
        assert np.shape(found) == np.shape(written)


def test_its_result_files(release, tmp_path):
    replies = release.call(programs.write_results, release.version, tmp_path)
    for place, written in enumerate(replies):
        for suffix in programs.SUFFIXES:
            assert_holds(read_solution(tmp_path / f"{place}{suffix}").to_dict(), written)


def test_its_sweep_folders(release, server, tmp_path):
    written = release.call(programs.sweep, tmp_path, server.http_url)
    solved = metric(server, "snfp_iterations_count")
    rows = programs.sweep(tmp_path, server.http_url)
    assert metric(server, "snfp_iterations_count") == solved
    assert len(rows) == len(written) == 4
    for row, then in zip(rows, written, strict=True):
        assert {name: row[name] for name in then} == pytest.approx(then, nan_ok=True)


def test_its_sessions_in_redis(release):
    """As in a rolling update. The old server answers this release's client."""
    csi, port = gaussian((2, 2, 3, 2, 2, 16)), free_port()
    requests = [{"csi": csi[0]}, {"csi": csi, "weights": [1, 2, 3, 1, 2, 3], "streams": 1}]
    if release.version != "0.1.0":
        requests.append({"csi": csi, "subband": 2, "csi_error": 0.01, "antenna_power": 1})
    flags = ["--workers", "1", "--api-key", "key", "--redis-url", f"redis://127.0.0.1:{port}"]
    flags += ["--redis-timeout-ms", "20000"]

    def solve_all(env, **options):
        with embedded_server(*flags, env=env) as at, Client(at.grpc_url, api_key="key") as client:
            return client.info()["version"], [
                client.solve(**fields, **options, power=10, session=f"site/{place}")
                for place, fields in enumerate(requests)
            ]

    with redis_server(port):
        version, before = solve_all(release.env)
        _, after = solve_all(None, max_iterations=0)
    assert version == "0.1.0"  # as both call themselves
    for old, new in zip(before, after, strict=True):
        assert np.all(new.warm_start)
        assert new.warnings == []
        assert np.all(new.wsr >= old.wsr * (1 - 1e-9))
