"""Programs written against an earlier release keep working, with its client or with this one."""

import re

import pytest
from numpy.testing import assert_allclose

import snfp
from snfp_client.files import read_solution
from tests.examples import blocks, check_example
from tests.releases import programs
from tests.service.calls import TRANSPORTS
from tests.support import DATA, ROOT


def assert_same_answers(replies, expected):
    assert len(replies) == len(expected)
    for reply, other in zip(replies, expected, strict=True):
        assert reply["beamformers"].shape == other["beamformers"].shape
        assert (reply["stop"], reply["iterations"]) == (other["stop"], other["iterations"])
        for name in ("wsr", "rates", "power_used", "wsr_history"):
            assert_allclose(reply[name], other[name], rtol=1e-6, atol=1e-8, err_msg=name)
        assert (reply["certificate"] or {}).keys() == (other["certificate"] or {}).keys()


def test_its_requests_mean_the_same(release):
    version = release.version
    assert_same_answers(programs.solve(version), release.call(programs.solve, version))


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_its_clients_work_with_this_server(release, server, transport):
    seen = release.call(programs.use_clients, release.version, getattr(server, transport))
    assert_same_answers(seen["replies"], programs.solve(release.version))
    assert seen["warm"] == [False, True, False]
    assert seen["rank"] == snfp.theory.advise_rank(64, 64000, 0.1).rank
    assert seen["info"]["version"] == snfp.__version__
    assert seen["refusal"].startswith("power: ")


def test_its_command_works_with_this_server(release, server, tmp_path):
    words = ["solve", DATA / "umi_3cell.npz", "--url", server.grpc_url, "--out", "out.npz"]
    release.python("-m", "snfp_cli", *words, cwd=tmp_path)
    assert read_solution(tmp_path / "out.npz").wsr > 0.99 * 466.2


def test_its_names_parameters_flags_and_proto_fields_are_still_there(release):
    old, new = release.call(programs.surface), programs.surface()
    assert len(old["names"]) > 30
    assert {command for command, _ in old["flags"]} == set(programs.COMMANDS)
    assert old["flags"] - new["flags"] == set()
    assert old["proto"] - new["proto"] == set()
    assert old["names"].keys() - new["names"].keys() == set()
    for name, then in old["names"].items():
        now = new["names"][name]
        in_order = [parameter for parameter, positional, _ in then if positional]
        assert [p for p, positional, _ in now if positional][: len(in_order)] == in_order, name
        assert {p for p, *_ in then} <= {p for p, *_ in now}, name
        required = {parameter for parameter, _, needed in then if needed}
        assert {parameter for parameter, _, needed in now if needed} <= required, name


def examples(root):
    """Those for users that need only a server. A contributor's use private names."""
    return [
        (language, code)
        for page in [root / "README.md", *sorted(root.glob("docs/*.md"))]
        for language, pattern in (("python", r"(?!.*snfp\._)"), ("sh", "curl "))
        for code in blocks(page.read_text(), language)
        if re.match(pattern, code, re.DOTALL)
    ]


def test_its_documented_calls_run(release, server, tmp_path_factory):
    then, now = examples(release.root), examples(ROOT)
    assert len(then) >= 8
    for language, code in then:
        if (language, code) not in now:  # test_docs.py runs those
            check_example(language, code, server, tmp_path_factory.mktemp("example"))
