"""Noticing that a run cannot go on, and saying where and why."""

import numpy as np
from petsc4py import PETSc

from ..discretisation.system import Point, System
from ..inputs.layout import DENSITY, VELOCITY
from ..support.errors import RunError
from ..surfaces.mesh.quality import SLIVER, qualities
from ..surfaces.mesh.remedies import remedy_for_sliver
from ..surfaces.mesh.surface import place
from .newton import ModifiedNewton

# A run whose steps shrink below this fraction of the first one has met a singularity.
_SMALLEST_STEP = 1e-7
# A run has stalled if this many steps take it on by less than as many first steps would, times `_STALL`.
_WINDOW, _STALL = 500, 0.1
# A field this many times its size at the start, or its typical size, has run away.
_RUNAWAY = 30
# A triangle of less than this share of the mean area can cripple a run, as a sliver can.
_TINY_AREA = 1e-6


class FailureWatch:
    """Watches the steps from one start. Every method is collective."""

    def __init__(self, system: System, time: float, unknowns: PETSc.Vec, first_step: float) -> None:
        self._first_step, self._window_start, self._steps = first_step, time, 0
        typical = system.scales.density, system.scales.speed
        self._start = [
            max(values.max(), size)
            for values, size in zip(self._fields(system, Point(time, unknowns)), typical, strict=True)
        ]
        self._field_sizes = {
            name: max(size, system.scales.fed.get(name, 0)) for name, size in system.scales.fields.items()
        }

    def check(self, system: System, ts: PETSc.TS, newton: ModifiedNewton) -> None:
        """Raise if the last step failed, or if the steps have become hopelessly short."""
        time, self._steps = ts.getTime(), self._steps + 1
        at = Point(time, ts.getSolution())
        failed = ts.reason < 0 or ts.getTimeStep() < max(_SMALLEST_STEP * self._first_step, 1e-14 * abs(time))
        cause = self._cause(system, at, newton) if failed else None
        if not failed and self._steps % _WINDOW == 0:
            if time - self._window_start < _STALL * _WINDOW * self._first_step:
                cause = self._runaway(system, at)
            self._window_start = time
        if cause:
            raise RunError(f"The run diverged at t = {time:.6g} {system.units.time}. {cause}")

    def _cause(self, system: System, at: Point, newton: ModifiedNewton) -> str:
        if runaway := self._runaway(system, at):
            return runaway
        surface, (reason, blame) = system.surface, newton.trouble()
        node = np.nan_to_num(system.constraints.sizes_at_nodes(blame), nan=np.inf).argmax()
        where, cells = place(surface.points[node]), (surface.cells == node).any(axis=1)
        is_tiny = surface.cell_areas[cells].min() < _TINY_AREA * surface.cell_areas.mean()
        if is_tiny or qualities(surface.points, surface.cells)[cells].min() < SLIVER:
            remedy = remedy_for_sliver(surface, surface.points[node], "geometry.")
            return f"The mesh has a sliver or a tiny triangle at {where}. {remedy}"
        if reason == PETSc.SNES.ConvergedReason.DIVERGED_FUNCTION_NANORINF:
            return f"A term is not a finite number at {where}. Look for a root, a logarithm or a division."
        if reason == PETSc.SNES.ConvergedReason.DIVERGED_FUNCTION_DOMAIN:
            if (name := newton.drained_field) != DENSITY:
                return (
                    f"The field {name} turns negative at {where}. Check that nothing drains it where there "
                    f"is none, or set fields.{name}.non_negative = false."
                )
            return (
                f"The density turns negative at {where}. Check that no term drains an empty place, "
                "or try a smaller geometry.size."
            )
        if system.is_overdamped:
            return (
                f"The forces cannot be balanced at {where}, as model.inertia = 0 needs. The velocity may "
                "jump there: give the flock a small inertia, or try a smaller geometry.size."
            )
        return (
            f"No step is short enough for the fields at {where}. A term may jump or be singular there; "
            "if not, try a smaller geometry.size or a larger model.D."
        )

    def _runaway(self, system: System, at: Point) -> str | None:
        density, speed = self._fields(system, at)
        if speed.max() > _RUNAWAY * self._start[1]:
            is_limited = np.broadcast_to(system.parameters.values["beta"], len(speed))[speed.argmax()] > 0
            remedy = (
                "Raise model.beta or D"
                if is_limited
                else "Nothing limits it while model.beta is 0. Raise beta"
            )
            where = place(system.surface.points[speed.argmax()])
            return f"The speed has grown to {speed.max():.3g} at {where}. {remedy}."
        if density.max() > _RUNAWAY * self._start[0]:
            factor = density.max() / system.evaluated.expected_density
            return (
                f"The density has piled up to {factor:.3g} times rho0 at "
                f"{place(system.surface.points[density.argmax()])}. Raise model.sigma or model.diffusion."
            )
        fields = system.fields(at)
        for name, size in self._field_sizes.items():
            if (sizes := np.abs(fields[name])).max() > _RUNAWAY**2 * size:
                where = place(system.surface.points[sizes.argmax()])
                return f"The field {name} has grown to {sizes.max():.3g} at {where}. Check its source."
        return None

    @staticmethod
    def _fields(system: System, at: Point) -> tuple[np.ndarray, np.ndarray]:
        """The density and the speed at the surface's nodes."""
        fields = system.fields(at)
        return fields[DENSITY], np.linalg.norm(fields[VELOCITY], axis=1)
