"""Turning a request to stop into a flag, so that work can end at a safe moment."""

import signal
import threading
from types import FrameType
from typing import Any, ClassVar, Self

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)


class SignalWatch:
    """Within the block, `received` is the number of the last such signal. Nested watches share it."""

    received: ClassVar[int] = 0
    _depth: ClassVar[int] = 0

    def __enter__(self) -> Self:
        self._handlers: dict[int, Any] = {}
        if SignalWatch._depth == 0:
            SignalWatch.received = 0
        SignalWatch._depth += 1
        if threading.current_thread() is threading.main_thread():
            self._handlers = {number: signal.signal(number, _note) for number in _SIGNALS}
        return self

    def __exit__(self, *_: object) -> None:
        SignalWatch._depth -= 1
        for number, handler in self._handlers.items():
            # A handler that was installed from C, such as PETSc's, cannot be put back.
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def _note(number: int, _: FrameType | None) -> None:
    SignalWatch.received = number
