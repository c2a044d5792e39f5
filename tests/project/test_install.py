"""Installed away from the checkout, the server and the client work."""

import shutil
import sys
import sysconfig
import venv

import pytest

from tests.project.commands import copy_sources, run
from tests.support import DATA, need

USE = f"""
import sys
import snfp, snfp_proto, snfp_service, snfp_client, snfp_cli
from snfp_client._embedded import embedded_server
from snfp_client.files import read_problem

for package in (snfp, snfp_proto, snfp_service, snfp_client, snfp_cli):
    assert package.__file__.startswith(sys.prefix), package.__file__
with embedded_server("--workers", "1") as server:
    for url in (server.http_url, server.grpc_url):
        with snfp_client.Client(url) as client:
            print(client.solve(**read_problem({str(DATA / "umi_3cell.npz")!r})).wsr)
"""


def wheel(source):
    run(sys.executable, "-m", "build", "--no-isolation", cwd=source)  # by way of the sdist
    return next(source.glob("dist/*.whl"))


def git_url(source):
    git = [need("git"), "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in ("init", "add .", "commit --no-gpg-sign --no-verify -m sources"):
        run(*git, *words.split(), cwd=source)
    return f"git+{source.as_uri()}"


def environment(folder):
    """A new environment that borrows this one's dependencies, but not its editable install."""
    venv.create(folder)
    packages = next(folder.glob("lib/python*/site-packages"))
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return folder / "bin"


@pytest.mark.parametrize(
    ("package", "compiler", "kernels"),
    [(wheel, "cc", "compiled"), (git_url, "clang", "compiled"), (git_url, "false", "NumPy")],
)
def test_an_installed_copy_serves_and_solves(tmp_path, monkeypatch, package, compiler, kernels):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    # Every other test runs GCC's fully optimised build, which takes many times as long to make.
    monkeypatch.setenv("SNFP_CFLAGS", "-O1" if compiler == "clang" else "-O0")
    compiler = need(compiler)
    source, programs = copy_sources(tmp_path / "source"), environment(tmp_path / "venv")
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir"]
    pip = [programs / "python", "-m", "pip", "install", "--ignore-installed", *offline]
    run(*pip, package(source), cwd=tmp_path, CC=compiler)
    shutil.rmtree(source)

    assert f"({kernels} kernels)" in run(programs / "snfp", "--version", cwd=tmp_path)
    over_rest, over_grpc = map(float, run(programs / "python", "-c", USE, cwd=tmp_path).split())
    assert over_rest == over_grpc > 0.99 * 466.2
