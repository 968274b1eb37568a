"""A mode as fields, and how much of its growth rate may be the mesh's doing."""

import numpy as np

from ..discretisation.system import System
from ..inputs.layout import DENSITY, FieldValues
from ..physics.relaxation import energy_weights, short_wave_rates
from ..surfaces.mesh.roughness import Roughness

# Against finer meshes, errors of growth rates on spheres, channels and obstacles were up to this many
# times the estimate below, and mostly far less.
_MARGIN = 15
# Per crossing time: the eigenvalue solver's own error.
ROUND_OFF = 1e-7


def local_mode(system: System, vector: np.ndarray, phase: float) -> FieldValues:
    """An eigenvector's fields at this rank's nodes. At phase 0 its density is largest."""
    constraints = system.constraints
    densities = vector[constraints.rows[DENSITY]]
    # The velocity settles the phase of a mode that has no density.
    squares, size = system.comm.allreduce(
        np.array([densities @ densities + 1e-6 * vector @ vector, np.vdot(vector, vector)])
    )
    change = system.create_vector()
    change.array[:] = (vector * np.exp(1j * (phase - np.angle(squares) / 2))).real * np.sqrt(
        system.size / size.real
    )
    return system.local_change(change)


class MeshNoise:
    """Estimates the error of a growth rate: the share of the mode that the mesh cannot represent, times the
    rate at which the equations act on that share. `fields` are the steady state's, at all nodes."""

    def __init__(self, system: System, fields: FieldValues) -> None:
        self._system, self._roughness = system, Roughness(system.surface)
        self._rates = short_wave_rates(system.parameters, system.surface, fields, system.regime.inertia)
        self._weights = energy_weights(system.scales)

    def __call__(self, vector: np.ndarray) -> tuple[float, float]:
        """The noise per crossing time, and the share of the mode's energy that the mesh does not resolve."""
        system, areas = self._system, self._system.surface.cell_areas
        energy = unresolved = noise = 0.0
        for phase in (0, np.pi / 2):
            mode = system.space.gather_fields(local_mode(system, vector, phase))
            errors = self._roughness.squared_errors(mode)
            for name, weight in self._weights.items():
                energy += weight * np.sum(system.space.node_areas @ mode[name] ** 2)
                unresolved += weight * areas @ errors[name]
                noise += weight * areas @ (self._rates[name] * errors[name])
        return _MARGIN * noise / energy * system.scales.crossing_time + ROUND_OFF, unresolved / energy
