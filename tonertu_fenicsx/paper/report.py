"""One HTML page that holds every verdict, figure and video."""

from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Any

import tonertu_fenicsx as tt

from ..support.pages import figure, page

_STYLE = """
table { width: 100% }
td { min-width: 5rem } td:nth-last-child(4) { min-width: 14rem }
.agrees, .passes { color: #16702e } .differs { color: #a65100; font-weight: bold }
.fails { color: #c00; font-weight: bold } .undecided, .measured { color: #666 }
"""


def report_page(results: Mapping[str, Mapping[str, Any]], folder: Path, quick: bool) -> str:
    outcomes = [verdict["outcome"] for result in results.values() for verdict in result["verdicts"]]
    tally = "; ".join(
        f'<span class="{word}">{word}: {outcomes.count(word)}</span>' for word in dict.fromkeys(outcomes)
    )
    mode = (
        " These are quick runs, too coarse and short to judge the claims marked undecided."
        if quick
        else " An error bar is the change on half as many triangles with a looser time tolerance."
    )
    claims = [
        (name, verdict)
        for name, result in results.items()
        for verdict in result["verdicts"]
        if verdict["outcome"] != "passes"
    ]
    sections = [
        f'<h2 id="{name}">{escape(result["title"])}</h2>'
        + _table([(name, verdict) for verdict in result["verdicts"]], linked=False)
        + "".join(_figure(exhibit, folder / name) for exhibit in result["exhibits"])
        for name, result in results.items()
    ]
    opening = f"""<p>The computed results of Hueschen, Dunn and Phillips (arXiv:2206.01271),
from tonertu_fenicsx {tt.__version__}.
A claim of the paper agrees or differs, or is only measured if it has no number;
a check of our own numerics passes or fails.{mode}</p>
<p>{tally}</p>"""
    return page(
        "Flocking on curved surfaces, recomputed", [opening, _table(claims, linked=True), *sections], _STYLE
    )


def _table(verdicts: list[tuple[str, Mapping[str, str]]], linked: bool) -> str:
    head = "".join(
        f"<th>{word}</th>" for word in ["Study"] * linked + ["Claim", "Our result", "Tolerance", "Verdict"]
    )
    rows = [
        f'<td><a href="#{name}">{name}</a></td>' * linked
        + "".join(f"<td>{escape(verdict[key])}</td>" for key in ("claim", "ours", "tolerance"))
        + f'<td class="{verdict["outcome"]}">{verdict["outcome"]}</td>'
        for name, verdict in verdicts
    ]
    return "<table>" + "\n".join(f"<tr>{row}</tr>" for row in [head, *rows]) + "</table>"


def _figure(exhibit: Mapping[str, Any], folder: Path) -> str:
    files = ((folder / name).read_bytes() for name in exhibit["files"])
    return figure(exhibit["caption"], files, exhibit["columns"])
