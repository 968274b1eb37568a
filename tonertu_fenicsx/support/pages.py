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


def embedded(content: bytes, description: str) -> str:
    """A PNG or GIF picture, or an MP4 video."""
    data = b64encode(content).decode()
    if kind := {b"\x89PNG": "png", b"GIF8": "gif"}.get(content[:4]):
        return f'<img alt="{escape(description)}" src="data:image/{kind};base64,{data}">'
    return f'<video controls loop src="data:video/mp4;base64,{data}"></video>'


def figure(caption: str, files: Iterable[bytes], columns: int = 1) -> str:
    items = "".join(embedded(content, caption) for content in files)
    grid = f'<div style="grid-template-columns: repeat({columns}, 1fr)">{items}</div>'
    return f"<figure>{grid}{element('figcaption', caption)}</figure>"
