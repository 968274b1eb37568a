"""The failures that users are told about in one message, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class TonerTuError(Exception):
    """A failure whose message names the cause and the fix."""

    exit_status = 1


class InputError(TonerTuError, ValueError):
    """The input or the installation cannot be used as it is. The message names the cause and the fix."""

    exit_status = 2


class RunError(TonerTuError, RuntimeError):
    """A computation failed or was interrupted. The message says why, and how to go on."""


class TonerTuWarning(UserWarning):
    """A result that may not be the one that the user meant."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else lists them all."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(word.lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    return f"Choose from: {', '.join(by_lower_case.values())}." if by_lower_case else "There are none."
