"""One HTML page that holds every verdict, figure and video."""

from base64 import b64encode
from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Any

import tonertu_fenicsx as tt

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; width: 100% }
th, td { text-align: left; vertical-align: top; padding: .3rem .6rem; border-bottom: 1px solid #ddd }
td { min-width: 5rem } td:nth-last-child(4) { min-width: 14rem }
h2 { margin-top: 3rem }
figure { margin: 1.5rem 0 }
figure div { display: grid; gap: .5rem; justify-items: start }
img, video { max-width: 100% }
figcaption { color: #555 }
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
    return f"""<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>Flocking on curved surfaces, recomputed</title><style>{_STYLE}</style>
<h1>Flocking on curved surfaces, recomputed</h1>
<p>The computed results of Hueschen, Dunn and Phillips (arXiv:2206.01271),
from tonertu_fenicsx {tt.__version__}.
A claim of the paper agrees or differs, or is only measured if it has no number;
a check of our own numerics passes or fails.{mode}</p>
<p>{tally}</p>
{_table(claims, linked=True)}
{"".join(sections)}
</html>
"""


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
    caption, items = escape(exhibit["caption"]), []
    for name in exhibit["files"]:
        data = b64encode((folder / name).read_bytes()).decode()
        video = f'<video controls loop src="data:video/mp4;base64,{data}"></video>'
        items.append(
            video if name.endswith(".mp4") else f'<img alt="{caption}" src="data:image/png;base64,{data}">'
        )
    columns = f"grid-template-columns: repeat({exhibit['columns']}, 1fr)"
    return (
        f'<figure><div style="{columns}">{"".join(items)}</div><figcaption>{caption}</figcaption></figure>\n'
    )
