"""Where the extended Jacobian is singular between two states of a branch, by Arnoldi's method on a linear
eigenvalue problem (after Huitfeldt and Ruhe, SIAM J. Sci. Stat. Comput. 11, 1990).

J_1 - s (J_1 - J_0) is singular where 1 / s is an eigenvalue of J_1^-1 (J_1 - J_0). So a real one above 1 puts
a branch point between them. Unlike the determinant's sign, this also sees modes that cross zero in pairs.
J is bordered by the parameter and by the branch's tangent, so it is regular at a fold.
"""

from dataclasses import dataclass, replace

import numpy as np
from petsc4py import PETSc

from ..discretisation.system import System
from .arnoldi import arnoldi
from .corrector import Corrector, ParameterDerivative
from .extended import Extended, Metric
from .frames import frame_derivatives

_ARNOLDI_STEPS = 20


@dataclass(frozen=True)
class ExtendedJacobian:
    """The derivative of F by the state, the parameter and any frame, at a point. Call it to multiply."""

    system: System
    point: Extended
    matrix: PETSc.Mat
    by_parameter: ParameterDerivative

    def __call__(self, change: Extended) -> PETSc.Vec:
        direction, residual = self.by_parameter
        product = self.matrix * (change - change.value * direction).unknowns + change.value * residual
        if change.frame.any():
            product += frame_derivatives(self.system, self.point.at(0.0), change.frame[None])[0]
        return product


@dataclass(frozen=True)
class Pencil:
    """The corrector must be factorised at the `later` point. Every method is collective."""

    earlier: ExtendedJacobian
    later: ExtendedJacobian
    corrector: Corrector
    tangent: Extended
    metric: Metric

    def __call__(self, change: Extended) -> Extended:
        return self.corrector.solve(self.later(change) - self.earlier(change), self.tangent)[0]

    def singular_shares(self) -> list[float]:
        """Of the way from the earlier point to the later, in order."""
        values, errors, *_ = arnoldi(self, self._noise(), self.metric.inner, _ARNOLDI_STEPS)
        beyond = values.real - 1
        found = values.real[(errors < beyond) & (np.abs(values.imag) <= errors + 1e-3 * beyond)]
        return self.later.system.comm.bcast(sorted((1 - 1 / found).tolist()))

    def null_vector(self) -> Extended:
        """Of unit length and normal to the tangent, if the two points lie close on either side of one.

        Of repeated modes, most mixtures start no branch. That which a disturbance at one node excites is
        symmetric about the node, and so does (the equivariant branching lemma; Vanderbauwhede, 1982).
        """
        constraints, mode = self.later.system.constraints, self._filtered(self._noise())
        sizes = constraints.sizes_at_nodes(mode.unknowns)
        mode.unknowns.array[constraints.row_nodes != np.argmax(sizes >= 0.999 * sizes.max())] = 0
        return self._filtered(mode)

    def _filtered(self, change: Extended) -> Extended:
        for _ in range(3):
            change = self.metric.unit(self(change))
        return change

    def _noise(self) -> Extended:
        """Drawn at the surface's nodes, so that it is the same on any number of ranks."""
        system = self.later.system
        layout, generator = system.layout, np.random.default_rng(0)
        noise = layout.unpack(generator.standard_normal((len(system.surface.points), layout.width)))
        unknowns = system.nearest_unknowns({name: system.sizes[name] * noise[name] for name in noise})
        return replace(0 * self.tangent, unknowns=unknowns, value=self.metric.span)
