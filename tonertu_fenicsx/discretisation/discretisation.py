"""All of the discrete problem that no parameter changes: spaces, constraints, and room to assemble in."""

from functools import cached_property

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..inputs.layout import StateLayout
from ..inputs.settings import SolverSettings
from ..runtime.parallel import together
from ..support.errors import InputError
from ..support.units import SI, Units
from ..surfaces.mesh.surface import Surface
from .auxiliary_fields import AuxiliaryFields
from .boundaries import BoundarySettings, assign_boundaries
from .coefficients import Coefficients
from .constraints import Constraints
from .limiter import LimitedCells
from .masses import Masses
from .matrices import create_matrix
from .openings import OpenEdges
from .periodicity import join_periodic
from .projection import Projection
from .space import Space


class Discretisation:
    """Any number of `System`s may share one. Making it is collective.

    Attributes:
        size: the number of unknowns on all ranks together.
        coefficients, auxiliary: what the forms read. A system fills them anew for whatever it evaluates.
    """

    def __init__(
        self,
        surface: Surface,
        layout: StateLayout,
        boundary: BoundarySettings,
        solver: SolverSettings,
        comm: MPI.Comm,
        units: Units = SI,
    ) -> None:
        self.surface, self.layout, self.comm, self.units = surface, layout, comm, units
        self.vectorise, self.positivity = solver.vectorise, solver.positivity
        with together(comm):
            self.boundaries = assign_boundaries(surface, boundary)
            joined = join_periodic(surface, self.boundaries)
            if len(surface.cells) < comm.size:
                raise InputError(
                    f"{len(surface.cells)} triangles cannot keep {comm.size} ranks busy. Use fewer."
                )
        self.open_edges = {
            name: OpenEdges(surface, part) for name, part in self.boundaries.items() if part.is_open
        }
        self.is_no_slip = np.zeros(len(surface.points), bool)
        for part in self.boundaries.values():
            self.is_no_slip[part.nodes] |= part.condition.type == "no-slip"
        self.space = space = Space(surface, layout, comm)
        self.constraints = Constraints(space, self.boundaries, joined)
        self.masses, self.size = Masses(self.constraints), int(self.create_vector().size)
        self.limited_cells = LimitedCells(space)
        self.coefficients, self.auxiliary = (
            Coefficients(space),
            AuxiliaryFields(space, self.boundaries, joined),
        )

    @cached_property
    def projection(self) -> Projection:
        return Projection(self.space)

    @cached_property
    def centre(self) -> np.ndarray:
        """The centroid of the surface."""
        space = self.space
        return self.comm.allreduce(space.weights @ self.surface.points[space.nodes]) / space.area

    def create_vector(self) -> PETSc.Vec:
        return self.constraints.blocks.create_vector()

    def create_matrix(self) -> PETSc.Mat:
        """An empty matrix with room for the Jacobian."""
        return create_matrix(self.constraints.blocks)
