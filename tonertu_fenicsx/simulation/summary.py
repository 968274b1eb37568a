"""What a run says about itself before it starts."""

import numpy as np

from ..discretisation.system import System
from ..physics.declarations import field_parameter
from ..runtime.voice import Voice
from ..solvers.options import ChosenOptions
from ..surfaces.mesh.nodes import is_curved
from ..surfaces.mesh.surface import size_of

_WRONG_WIDTH = 0.01


def opening_lines(system: System) -> list[str]:
    surface, scales, ranks = system.space.surface, system.scales, system.comm.size
    units, further = system.units, system.layout.further
    widths = {
        name: f" ({edges.lengths.sum():.4g} {units.length} wide)"
        for name, edges in system.discretisation.open_edges.items()
    }
    conditions = ", ".join(
        f"{name} {part.condition.type}{widths.get(name, '')}" for name, part in system.boundaries.items()
    )
    size = f"size {surface.size:g}" if surface.size else f"mean size {surface.element_size:.3g}"
    return [
        f"Mesh: {len(surface.cells):,} triangles of degree {surface.order} and {size} {units.length}, "
        f"area {system.space.area:.6g} {units.power(2)}; "
        f"{system.size:,} unknowns on {ranks} rank{'s' * (ranks > 1)}",
        f"Boundaries: {conditions or 'none'}",
        *([f"Fields: {'; '.join(_about(system, name) for name in further)}"] if further else []),
        f"Dimensionless groups, with L = {scales.length:.4g} {units.length} and "
        f"U = {scales.speed:.4g} {units.of('speed')}: "
        + ", ".join(f"{name} = {value:.3g}" for name, value in system.regime.groups(scales.speed).items()),
        *surface.remarks,
        *(f"Warning: {warning}" for warning in warnings_of(system)),
    ]


def _about(system: System, name: str) -> str:
    index = system.layout.further.index(name) + 1
    held = [part for field, part in system.evaluated.held if field == name]
    inflows = [part for part, each in system.boundaries.items() if each.condition.type == "inflow"]
    is_carried, clean = name in system.parameters.carried, [part for part in inflows if part not in held]
    facts = {
        "carried" if is_carried else "not carried": True,
        "conserved": system.closed.reshape(-1, system.masses.piece_count)[index].all(),
        "kept non-negative": name in system.limited,
        f"given on {' and '.join(held)}": held,
        f"none enters at {' and '.join(clean)}": is_carried and clean,
    }
    return f"{name} ({', '.join(words for words, holds in facts.items() if holds)})"


def warn_of_unused_options(options: ChosenOptions, voice: Voice, later: tuple[str, ...]) -> None:
    """Name the options that PETSc has not read, but for those that start like one it may read `later`."""
    for name in options.unused():
        if not name.startswith(later):
            voice.warn(f"solver.petsc.{name} is unused: PETSc has not read it. Check its spelling.")


def warnings_of(system: System) -> list[str]:
    surface = system.space.surface
    walls = [part.cells for part in system.boundaries.values() if part.condition.type == "no-slip"]
    areas = surface.cell_areas[np.concatenate(walls)] if walls else surface.cell_areas
    found = system.regime.warnings(size_of(areas), surface.order, surface.size)
    if walls and system.regime.means["D"] == 0:
        found.append(
            "with D = 0 no mesh can resolve the boundary layer. Use free-slip walls, or D above zero."
        )
    for name, edges in system.discretisation.open_edges.items():
        if abs(edges.part.misfit - 1) > _WRONG_WIDTH:
            width, unit = edges.lengths.sum(), system.units.length
            found.append(
                f"boundary.{name} is {width:.3g} {unit} wide on this mesh, not "
                f"{width * edges.part.misfit:.3g} {unit}. Use a finer mesh, or one with a vertex at each end."
            )
    for (name, part), key in system.evaluated.held.items():
        enters = name in system.parameters.carried and system.boundaries[part].condition.type == "inflow"
        diffusion = field_parameter(name, "diffusion")
        if not enters and system.parameters.is_zero(diffusion):
            found.append(f"{key} does nothing on '{part}' while {diffusion} is 0. Set that.")
    if system.forms.differentiates_normal and not is_curved(surface):
        found.append(
            "a term differentiates CellNormal, which gives zero on flat facets. Use fields.shape_operator."
        )
    if (
        system.model.goals
        and not system.regime.means["goal_strength"]
        and "goal_strength" not in system.parameters.live
    ):
        found.append("the goal draws nothing while model.goal_strength is 0. Set it.")
    if (noise := system.model.noise_settings) and noise.length < surface.element_size / surface.order:
        found.append(
            f"the mesh cannot hold noise of length {noise.length:g}. Set geometry.size to that or less."
        )
    return found
