"""PETSc options that apply to one simulation and leave no trace in the process."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from petsc4py import PETSc

type Options = Mapping[str, str | float | bool | None]


class ChosenOptions:
    """A user's options, which override `PETSC_OPTIONS`, and a record of which ones PETSc has read."""

    def __init__(self, chosen: Options) -> None:
        self._chosen = {name.lstrip("-"): value for name, value in chosen.items()}
        self._read: set[str] = set()

    def gives(self, start: str | tuple[str, ...]) -> bool:
        """Whether the user has set, in either way, an option whose name starts so."""
        return any(name.startswith(start) for name in (*self._chosen, *PETSc.Options().getAll()))

    def unused(self) -> list[str]:
        """The options that no solver has read so far."""
        return sorted(self._chosen.keys() - self._read)

    @contextmanager
    def applied(self, defaults: Options, only: tuple[str, ...] = ("",)) -> Iterator[None]:
        """Within the block PETSc sees the defaults, and over them the options that start with `only`."""
        database = PETSc.Options()
        chosen = {name: value for name, value in self._chosen.items() if name.startswith(only)}
        wanted = {name: value for name, value in defaults.items() if name not in database} | chosen
        previous = {name: database[name] for name in wanted if name in database}
        for name, value in wanted.items():
            # A flag takes no value, and a monitor would read "true" as the name of a viewer.
            database[name] = None if value is True else value
        try:
            yield
        finally:
            self._read |= set(filter(database.used, chosen))
            for name in wanted:
                del database[name]
            for name, value in previous.items():
                database[name] = value
