"""The README and the manual: examples run, links lead somewhere, and no field is left out."""

import re
from dataclasses import fields

import pytest

import snfp
from snfp._interface.fields import FIELD_NAMES
from snfp._machine import engine
from snfp._method import certificate, loop
from tests import examples
from tests.support import ROOT, gaussian

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def blocks(page, language):
    found = examples.blocks(PAGES[page].read_text(), language)
    assert found, f"{page} has no {language} example"
    return found


EXAMPLES = [
    pytest.param(language, code, id=f"{page}-{language}-{index}")
    for page, language in [
        ("README.md", "python"),
        ("api.md", "python"),
        ("api.md", "sh"),
        ("files.md", "python"),
        ("objectives.md", "python"),
        ("radio.md", "python"),
        ("simulators.md", "python"),
        ("sweeps.md", "python"),
    ]
    for index, code in enumerate(blocks(page, language))
]


@pytest.mark.parametrize(("language", "code"), EXAMPLES)
def test_an_example_runs(server, tmp_path, language, code):
    examples.check_example(language, code, server, tmp_path)


@pytest.mark.parametrize("tx", [4, 32])
def test_the_example_method_climbs_and_is_certified(monkeypatch, tx):
    names = {}
    exec(blocks("architecture.md", "python")[0], names)
    monkeypatch.setattr(engine, "compiled", None)  # as for any method that has no compiled twin
    for module in (loop, certificate):
        monkeypatch.setattr(module, "update_for", lambda *_: names["damped_step"])
    options = {"start": "mrt", "acceleration": "none", "max_iterations": 3, "certificate": "full"}
    solution = snfp.solve(
        gaussian((2, 2, 2, 2, tx)), 10, method="nfp", eigensolver="exact", **options
    )
    found = solution.certificate
    assert (solution.wsr_history[1:] > solution.wsr_history[:-1]).all()
    assert (found.ratio >= 0.5).all()  # half the step, and the objective is concave
    assert (found.ratio_bound <= found.ratio + 1e-9).all()
    assert (found.ratio < 1).all()


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page].read_text()
    ):
        path = PAGES[page].parent / (target or page)
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES["README.md"].read_text()
    assert [page for page in PAGES if f"(docs/{page})" not in readme] == ["README.md"]


def test_every_field_is_named():
    manual = PAGES["api.md"].read_text()
    replies = [f.name for kind in (snfp.Solution, snfp.Certificate) for f in fields(kind)]
    assert [name for name in (*FIELD_NAMES, *replies) if f"`{name}`" not in manual] == []
