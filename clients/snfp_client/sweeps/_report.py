"""Everything a folder shows, rebuilt from its database: CSV files, figures and the report."""

from collections.abc import Iterator
from dataclasses import fields
from html import escape
from typing import NamedTuple

from snfp_client.sweeps._claims import compare
from snfp_client.sweeps._figures import draw
from snfp_client.sweeps._store import Store
from snfp_client.sweeps._summaries import Block, comparison, summarize
from snfp_client.sweeps._sweep import NETWORK, STEERING, Sweep, points, preset, scenario
from snfp_client.sweeps._tables import Row, Table, tabulate, write_csv
from snfp_client.sweeps._tasks import BATCH
from snfp_client.sweeps._versions import mixture, solver_versions

_TITLE = "Spectral-NFP sweeps"
_CSS = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem }
div { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: 1rem 0 }
th, td { border-bottom: 1px solid #ddd; padding: .2rem .6rem; text-align: right }
td { white-space: nowrap }
th:first-child, td:first-child { text-align: left }
img { max-width: 100% }
"""


class _Section(NamedTuple):
    name: str
    subject: str
    settings: str
    blocks: list[Block]


def write_outputs(store: Store) -> dict[str, Table]:
    """Write the files of every sweep in the folder that has all its WSR runs."""
    settings = store.settings()
    shared = settings.pop("all")
    tables, sections, unfinished = {}, [], []
    compared: list[Row] = []
    used: set[str] = set()
    for name, stored in settings.items():
        sweep = Sweep(**{each.name: stored[each.name] for each in fields(Sweep)})
        sizes = shared["realizations"], shared.get("batch", BATCH)
        network, versions = stored.get("network", NETWORK), store.versions(name)
        table = tabulate(sweep, store.results(name), versions, *sizes, network)
        used |= solver_versions(versions)
        if table is not None and not table.rows:
            store.forget(name)  # settings that gave no result bind nothing
            tables[name] = table
        if table is None or not table.rows:
            unfinished.append(name)
            continue
        tables[name] = table
        write_csv(store.folder / f"{name}.csv", table.rows)
        draw(table, store.folder)
        rows = list(compare(table, shared["channels"] == "paper"))
        compared += rows
        blocks = [*mixture(name, solver_versions(versions)), *comparison(rows), *summarize(table)]
        sections.append(_Section(name, _subject(table), _settings(table), blocks))
    if compared:
        write_csv(store.folder / "comparison.csv", compared)
    seed = "" if shared["channels"] == "file" else f" Seed: {shared['seed']}."
    lead = (
        f"Realizations: {shared['realizations']}.{seed} Channels: {shared['channels']}."
        + f" Server version: {', '.join(sorted(used))}." * bool(used)
        + " Intervals, bands and ± are 95% confidence intervals over realizations; a percentage is"
        " a ratio of means, or of medians for times."
    )
    if unfinished:
        lead += f" Unfinished and left out: {', '.join(unfinished)}."
    for suffix, lines in (("html", _html(lead, sections)), ("md", _markdown(lead, sections))):
        (store.folder / f"report.{suffix}").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return tables


def _subject(table: Table) -> str:
    """What a sweep shows, for the list of contents."""
    sweep, value = table.sweep, "WSR" if table.column == "wsr" else f"value of {table.objective}"
    return {
        "final": f"final {value} against {sweep.axis}",
        "convergence": "WSR against iteration",
        "certificate": "shares of the WMMSE gain, and their bounds",
        "wishart": "the asymptotic bound beside sampled matrices",
    }[sweep.kind]


def _settings(table: Table) -> str:
    """The fields that all of a sweep's points and methods share."""
    sweep = table.sweep
    merged = [scenario(sweep, value, None, table.network) for value in points(sweep)]
    own = {name for fields in sweep.methods.values() for name in fields}
    shown = {
        name: f"{name} {'as given' if isinstance(value, list) else value}"
        for name, value in merged[0].items()
        if all(other[name] == value for other in merged) and not (name == "ratio" and name in own)
    }
    presets = [label for label in sweep.methods if preset(sweep, label)]
    if not presets:
        return f"Unless a method sets its own: {', '.join(shown.values())}."
    steering = [shown.pop(name) for name in STEERING if name in shown]
    others = [label for label in sweep.methods if label not in presets]
    text = f"Unless a method sets its own: {', '.join(shown.values())}."
    return text + f" For {', '.join(others)} also: {', '.join(steering)}." * bool(others)


def _html(lead: str, sections: list[_Section]) -> Iterator[str]:
    yield '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">'
    yield '<meta name="viewport" content="width=device-width, initial-scale=1">'
    yield f"<title>{_TITLE}</title>\n<style>{_CSS}</style>\n<h1>{_TITLE}</h1>"
    yield f"<p>{escape(lead)}</p>\n<nav><ul>"
    for name, subject, *_ in sections:
        yield f'<li><a href="#{name}">{name}</a>: {subject}</li>'
    yield "</ul></nav>"
    for name, _, settings, blocks in sections:
        yield f'<h2 id="{name}">{name}</h2>'
        yield f"<p>{escape(settings)}"
        yield f'<a href="{name}.csv">CSV</a>, <a href="{name}.pdf">PDF</a></p>'
        yield f'<img src="{name}.png" alt="Figure of the {name} sweep">'
        for block in blocks:
            if isinstance(block, str):
                yield f"<p>{escape(block)}</p>"
                continue
            yield "<div><table>"
            for index, row in enumerate(block):
                tag = "td" if index else "th"
                yield f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in row)}</tr>"
            yield "</table></div>"
    yield "</html>"


def _markdown(lead: str, sections: list[_Section]) -> Iterator[str]:
    yield f"# {_TITLE}\n\n{escape(lead, quote=False)}\n"
    yield from (f"- [{name}](#{name}): {subject}" for name, subject, *_ in sections)
    for name, _, settings, blocks in sections:
        yield f"\n## {name}\n\n{escape(settings, quote=False)}"
        yield f"\n![Figure of the {name} sweep]({name}.png)"
        for block in blocks:
            yield ""
            if isinstance(block, str):
                yield escape(block, quote=False)
                continue
            rule = ["---", *("---:" for _ in block[0][1:])]
            yield from (f"| {' | '.join(row)} |" for row in [block[0], rule, *block[1:]])
