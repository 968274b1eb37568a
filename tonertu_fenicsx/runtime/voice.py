"""What a computation says, once however many ranks share it."""

import sys
from dataclasses import dataclass


@dataclass(frozen=True)
class Voice:
    rank: int
    quiet: bool

    @property
    def speaks(self) -> bool:
        return self.rank == 0 and not self.quiet

    def say(self, *lines: object) -> None:
        if self.speaks:
            print(*lines, sep="\n", flush=True)

    def warn(self, warning: str) -> None:
        """For what the user must hear: when asked to be quiet, it goes to standard error."""
        if self.rank == 0:
            print(f"Warning: {warning}", file=sys.stderr if self.quiet else sys.stdout, flush=True)
