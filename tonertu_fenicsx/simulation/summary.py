"""What a run says about itself before it starts."""

import numpy as np

from ..discretisation.system import System


def opening_lines(system: System) -> list[str]:
    surface, scales, ranks = system.space.surface, system.scales, system.comm.size
    conditions = ", ".join(f"{name} {stretch.condition.type}" for name, stretch in system.stretches.items())
    return [
        f"Mesh: {len(surface.cells):,} triangles of degree {surface.order} and size {surface.element_size:.3g}, "
        f"area {system.space.area:.6g}; {system.density_indicator.size:,} unknowns on {ranks} rank{'s' * (ranks > 1)}",
        f"Boundaries: {conditions or 'none'}",
        f"Dimensionless groups, with L = {scales.length:.4g} and U = {scales.speed:.4g}: "
        + ", ".join(f"{name} = {value:.3g}" for name, value in scales.groups.items()),
        *(f"Note: {note}" for note in surface.notes),
        *(f"Warning: {warning}" for warning in warnings(system)),
    ]


def warnings(system: System) -> list[str]:
    surface, width = system.space.surface, system.scales.layer_width
    found = scale_warnings(system.scales.length, width)
    walls = [stretch.cells for stretch in system.stretches.values() if stretch.condition.type == "no-slip"]
    areas = surface.cell_areas[np.concatenate(walls)] if walls else surface.cell_areas
    size = float(np.sqrt(4 / np.sqrt(3) * np.median(areas)))
    # A layer needs a node or two inside it.
    largest = 0.75 * surface.order * width
    if width == 0 and walls:
        found.append("with D = 0 no mesh can resolve the boundary layer. Use free-slip walls, or D above zero.")
    elif size > largest > 0:
        found.append(
            f"elements of size {size:.3g} cannot resolve the boundary layer or a defect's core, of width "
            f"{width:.3g}. Set geometry.size to {largest:.2g} or less."
        )
    return found


def scale_warnings(length: float, layer_width: float) -> list[str]:
    """Warn of a surface that was probably drawn in other units than the model's."""
    if not 0 < layer_width < np.inf or 2 < length / layer_width < 1000:
        return []
    return [
        f"the surface, {length:.3g} across, is {'tiny' if length < 10 * layer_width else 'huge'} beside the "
        f"model's length scale of {layer_width:.3g}. If its units differ, multiply geometry.scale by about "
        f"{float(f'{25 * layer_width / length:.1g}'):g}."
    ]
