"""Keeps what is no public API out of the generated reference."""

from typing import Any

from sphinx.application import Sphinx


def skip_internal(app: Sphinx, kind: str, name: str, member: Any, skip: bool, options: Any) -> bool:
    return skip or "not public API" in " ".join((member.__doc__ or "").split())


def setup(app: Sphinx) -> None:
    app.connect("autodoc-skip-member", skip_internal)
