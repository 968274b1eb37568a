"""How fast the equations act on waves as short as a cell, from the dispersion relation of a flock at rest."""

from typing import Any

import numpy as np

from ..inputs.layout import DENSITY, VELOCITY, FieldValues
from ..surfaces.mesh.surface import Surface
from .declarations import field_parameter
from .parameters import ParameterValues
from .scales import Scales


def short_wave_rates(
    parameters: ParameterValues, surface: Surface, fields: FieldValues, inertia: float
) -> FieldValues:
    """For each field, a rate in each cell. `fields` are at the nodes."""

    def in_cells(values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, len(surface.points))[surface.cells].mean(axis=1)

    p, squared_sizes = parameters.values, 4 / np.sqrt(3) * surface.cell_areas
    density, state = fields[DENSITY], parameters.state_of(0.0, fields)
    pressure: Any = p["sigma"] + (
        parameters.slope("potential", "rho", state) if "potential" in parameters.on else 0
    )
    coupling, sound = (
        in_cells(p["D"]) / inertia,
        np.sqrt(in_cells(np.abs(pressure) * density.clip(0)) / inertia),
    )
    # Density waves relax against viscosity, or else cross the cell.
    relaxing = sound**2 / np.maximum(coupling, sound * np.sqrt(squared_sizes) / np.pi + 1e-300)
    ordering = in_cells(np.abs(parameters.ordering(p, density))) / inertia
    return {
        DENSITY: relaxing + ordering + in_cells(p["diffusion"]) / squared_sizes,
        VELOCITY: ordering + coupling / squared_sizes,
        **{
            name: in_cells(p[field_parameter(name, "diffusion")]) / squared_sizes
            + in_cells(np.abs(parameters.slope(field_parameter(name, "source"), name, state)))
            for name in parameters.fields
        },
    }


def energy_weights(scales: Scales) -> dict[str, float]:
    """Factors on the fields' squares, with which a wave's scalars count as much as its velocity."""
    speed, sizes = max(scales.wave_speed, 0.1 * scales.speed), {DENSITY: scales.density, **scales.fields}
    return {name: (speed / size) ** 2 for name, size in sizes.items()} | {VELOCITY: 1.0}
