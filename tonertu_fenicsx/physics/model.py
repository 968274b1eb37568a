"""A model: parameters, and a replaceable list of terms."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from ..inputs.values import Scalar, Vector
from ..support.errors import InputError, suggest
from .terms import STANDARD_TERMS, Term


@dataclass(frozen=True, kw_only=True)
class Model:
    """The Toner-Tu model; the defaults are the paper's wildebeest, in metres and seconds.

    Each parameter is a number, a formula in x, y, z and the surface's point data, a function of
    (x, y, z), or an array with a value for each node of the surface.
    """

    rho0: Scalar = 0.25
    rho_c: Scalar = 0.05
    alpha: Scalar = 0.5
    beta: Scalar = 0.1
    sigma: Scalar = 10.0
    D: Scalar = 10.0
    lambda_: Scalar = 1.0
    zeta: Scalar = 0.0
    diffusion: Scalar = 0.0
    source: Scalar = 0.0
    decay: Scalar = 0.0
    force: Vector = (0.0, 0.0, 0.0)
    terms: Mapping[str, Term] = field(default_factory=lambda: dict(STANDARD_TERMS), repr=False)
    extra: Mapping[str, Scalar] = field(default_factory=dict)

    @property
    def parameters(self) -> dict[str, Any]:
        """Every parameter by name, those of custom terms included."""
        names = [item.name for item in fields(self) if item.name not in ("terms", "extra")]
        return {name: getattr(self, name) for name in names} | dict(self.extra)

    def with_term(self, name: str, term: Term, **parameters: Scalar) -> Model:
        """A copy with a term added, or replaced if the name is taken, and any new parameters it reads."""
        if taken := sorted(parameters.keys() & (self.parameters.keys() - self.extra.keys())):
            raise InputError(f"'{taken[0]}' is a standard parameter. Set it in Model(...), or rename yours.")
        return replace(self, terms={**self.terms, name: term}, extra={**self.extra, **parameters})

    def without_term(self, name: str) -> Model:
        """A copy that lacks one term."""
        if name not in self.terms:
            raise InputError(f"The model has no term '{name}'. {suggest(name, self.terms)}")
        return replace(self, terms={key: term for key, term in self.terms.items() if key != name})
