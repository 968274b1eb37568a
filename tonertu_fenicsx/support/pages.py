"""The parts of a self-contained HTML page. All text is escaped here."""

from base64 import b64encode
from collections.abc import Iterable, Sequence
from html import escape

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse }
th, td { text-align: left; vertical-align: top; padding: .3rem .8rem; border-bottom: 1px solid #ddd }
h2 { margin-top: 3rem }
figure { margin: 1.5rem 0 }
figure div { display: grid; gap: .5rem; justify-items: start }
img, video { max-width: 100% }
figcaption { color: #555 }
"""


def page(title: str, body: Iterable[str], style: str = "") -> str:
    """`body` is HTML."""
    return f"""<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}</title><style>{_STYLE}{style}</style>
<h1>{escape(title)}</h1>
{chr(10).join(body)}
</html>
"""


def element(tag: str, text: object, kind: str = "") -> str:
    return f"<{tag}{f' class={kind}' if kind else ''}>{escape(str(text))}</{tag}>"


def table(headings: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    lines = [
        (element("th", text) for text in headings),
        *((element("td", text) for text in row) for row in rows),
    ]
    return "<table>" + "\n".join(f"<tr>{''.join(cells)}</tr>" for cells in lines) + "</table>"


def figure(caption: str, files: Iterable[bytes], columns: int = 1) -> str:
    """Of PNG pictures or MP4 videos."""
    items = [
        f'<img alt="{escape(caption)}" src="data:image/png;base64,{b64encode(content).decode()}">'
        if content.startswith(b"\x89PNG")
        else f'<video controls loop src="data:video/mp4;base64,{b64encode(content).decode()}"></video>'
        for content in files
    ]
    grid = f'<div style="grid-template-columns: repeat({columns}, 1fr)">{"".join(items)}</div>'
    return f"<figure>{grid}{element('figcaption', caption)}</figure>"
