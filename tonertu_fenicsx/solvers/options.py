"""PETSc options that apply to one solver and leave no trace in the process."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from petsc4py import PETSc

type Options = Mapping[str, str | float | bool | None]


@contextmanager
def petsc_options(defaults: Options, chosen: Options) -> Iterator[None]:
    """Within the block, `chosen` overrides `PETSC_OPTIONS`, which overrides `defaults`."""
    database = PETSc.Options()
    wanted = {name: value for name, value in defaults.items() if name not in database}
    wanted |= {name.lstrip("-"): value for name, value in chosen.items()}
    previous = {name: database[name] for name in wanted if name in database}
    for name, value in wanted.items():
        database[name] = value
    try:
        yield
    finally:
        for name in wanted:
            del database[name]
        for name, value in previous.items():
            database[name] = value
