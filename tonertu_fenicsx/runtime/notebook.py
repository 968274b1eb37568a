"""Showing things in a Jupyter notebook, if the code runs in one."""

import sys
from typing import Any


def kernel() -> Any:
    """The notebook's shell, or None. IPython is never imported to find out."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return shell if hasattr(shell, "kernel") else None


def display(content: dict[str, Any], **options: Any) -> Any:
    """Show one thing, given in each of its MIME types."""
    return sys.modules["IPython.display"].display(content, raw=True, **options)
