"""Knowing a library's objects without loading the library."""

import sys
from typing import Any


def is_instance(thing: Any, module: str, name: str) -> bool:
    """Without importing the module: whoever made the thing has done that."""
    return module in sys.modules and isinstance(thing, getattr(sys.modules[module], name))
