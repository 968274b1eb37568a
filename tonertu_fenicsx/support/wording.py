"""Advice in the user's own terms: flags on the command line, and arguments in Python."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

# In the environment, so that child processes word their messages alike.
_ON_COMMAND_LINE = "TONERTU_COMMAND_LINE"


@contextmanager
def command_line() -> Iterator[None]:
    os.environ[_ON_COMMAND_LINE] = "1"
    try:
        yield
    finally:
        os.environ.pop(_ON_COMMAND_LINE, None)


def either(command: str, python: str) -> str:
    return command if _ON_COMMAND_LINE in os.environ else python


def option(name: str, value: object = None) -> str:
    """An option as it is typed, by its name in Python, and with a value if one is given."""
    flag = "--set" if name == "changes" else f"--{name.replace('_', '-')}"
    if value is None:
        return either(flag, f"`{name}`")
    if isinstance(value, tuple):
        numbers = [f"{number:.6g}" for number in value]
        # After a space, a minus sign would look like the start of another option.
        joint = "=" if numbers[0].startswith("-") else " "
        return either(flag + joint + ",".join(numbers), f"{name}=({', '.join(numbers)})")
    if isinstance(value, float):
        return either(f"{flag} {value:.6g}", f"{name}={value:.6g}")
    words = [f"{key}={item}" for key, item in value.items()] if isinstance(value, dict) else [str(value)]
    return either(flag if value is True else " ".join([flag, *words]), f"{name}={value!r}")
