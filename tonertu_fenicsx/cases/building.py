"""From a case's checked settings to its surface, its model and its simulation."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import surfaces
from ..physics.model import Model
from ..results.run import Run
from ..results.surface_cache import prepared_surface
from ..results.surface_file import read_surface
from ..runtime.parallel import together
from ..support.errors import InputError, suggest
from ..surfaces.cad.scripts import builtin_geometries
from ..surfaces.mesh.nodes import with_order
from ..surfaces.mesh.surface import Surface
from .schema import CaseSettings
from .terms_file import terms_in

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

    from ..simulation.simulation import Observer, Simulation


# The keys of [time] that belong to one call of `run`. The others belong to the simulation.
STOPS = {"end", "steady", "wall_limit"}


def surface_of(settings: CaseSettings, **changes: Any) -> Surface:
    """`changes` may give another `size` or `order`."""
    surface = _meshed(settings, changes)
    if not any(
        "where" in each if isinstance(each, Mapping) else hasattr(each, "where")
        for each in settings.boundary.values()
    ):
        return surface
    from ..discretisation.doors import with_vertices_at_doors

    return with_vertices_at_doors(surface, settings.boundary)


def _meshed(settings: CaseSettings, changes: dict[str, Any]) -> Surface:
    geometry = settings.geometry
    options: dict[str, Any] = geometry.as_dict(without=("name", "file"))
    options |= {"order": settings.solver.degree, **changes}
    if geometry.name is not None:
        if geometry.name not in builtin_geometries():
            hint = (
                "Give a path as geometry.file."
                if "." in geometry.name
                else suggest(geometry.name, builtin_geometries())
            )
            raise InputError(f"There is no built-in geometry '{geometry.name}'. {hint}")
        return prepared_surface(geometry.name, options)
    path = Path(str(geometry.file))
    if path.suffix != ".npz":
        return prepared_surface(path, options)
    if geometry.changes().keys() == {"file"} and "size" not in changes:
        return with_order(read_surface(path), options["order"])
    return surfaces.load_surface(read_surface(path), **options)


def model_of(settings: CaseSettings) -> Model:
    model = Model(
        **vars(settings.model),
        extra=settings.parameters,
        noise=settings.noise.as_dict(),
        fields=settings.fields,
    )
    return (
        model if settings.terms is None else replace(model, terms={**model.terms, **terms_in(settings.terms)})
    )


def check_quickly(settings: CaseSettings) -> None:
    """Find what mistakes can be found before a mesh is made, which may take long."""
    from ..discretisation.boundaries import as_condition

    for name, setting in settings.boundary.items():
        as_condition(name, setting)
    model_of(settings)
    if settings.initial.run is not None:
        Run(settings.initial.run)


def simulation_on(surface: Surface, settings: CaseSettings, comm: Comm) -> Simulation:
    """The case's simulation on a surface, not yet at the case's start."""
    from ..simulation.simulation import Simulation, state_of

    with together(comm):
        model = model_of(settings)
    simulation = Simulation(
        surface,
        model,
        boundary=settings.boundary,
        units=settings.units.as_dict(),
        **settings.time.as_dict(without=STOPS),
        **settings.solver.as_dict(without=["degree"]),
        comm=comm,
    )
    geometry = settings.geometry
    defaults = builtin_geometries().get(geometry.name or "", {}) if geometry.scale == 1 else {}
    state_of(simulation).provenance.geometry = defaults | geometry.stated()
    return simulation


def start(simulation: Simulation, settings: CaseSettings) -> None:
    initial = settings.initial
    if initial.run is None:
        simulation.start(**initial.as_dict(without=("run", "time")))
    else:
        simulation.start_from(initial.run, initial.time, normalise=initial.normalise)


def advance(
    simulation: Simulation,
    settings: CaseSettings,
    output: str | os.PathLike[str],
    quiet: bool,
    observers: Iterable[Observer] = (),
    overwrite: bool = False,
) -> Run:
    simulation.run(
        output=output,
        quiet=quiet,
        observers=observers,
        overwrite=overwrite,
        **{key: getattr(settings.time, key) for key in STOPS},
        **settings.output.as_dict(),
    )
    return Run(output)
