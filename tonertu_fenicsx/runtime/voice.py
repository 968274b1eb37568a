"""What a computation says, once however many ranks share it."""

import sys
from dataclasses import dataclass
from typing import TextIO


def tell(text: str, stream: TextIO | None = None) -> None:
    """A batch job's locale may be unable to spell a unit or a file's name."""
    encoding = getattr(stream or sys.stdout, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


@dataclass(frozen=True)
class Voice:
    rank: int
    quiet: bool

    @property
    def speaks(self) -> bool:
        return self.rank == 0 and not self.quiet

    def say(self, *lines: object) -> None:
        if self.speaks:
            tell("\n".join(map(str, lines)))

    def warn(self, warning: str) -> None:
        """For what the user must hear: when asked to be quiet, it goes to standard error."""
        if self.rank == 0:
            tell(f"Warning: {warning}", sys.stderr if self.quiet else sys.stdout)
