"""A model's forms, compiled when first used, and the assemblers that go with them."""

from collections.abc import Callable
from functools import cached_property
from typing import Literal

import ufl
from dolfinx import fem

from ..support.errors import InputError
from .assembly.assemblers import Assembler, assemblers
from .assembly.compiler import compile_standard
from .constraints import Constraints
from .custom_terms import blaming
from .forms import Forms


class CompiledForms:
    """Many runs never need the positivity limiter or a moving frame, so these are compiled apart."""

    def __init__(self, forms: Forms, constraints: Constraints, vectorise: bool) -> None:
        self.forms, self._constraints, self._vectorise = forms, constraints, vectorise
        self._parts: dict[tuple[str, bool], list[Assembler]] = {}

    @cached_property
    def residual(self) -> list[Assembler]:
        return self._assemblers(lambda form: form)

    @cached_property
    def jacobian(self) -> list[Assembler]:
        return self._assemblers(self.forms.jacobian)

    def part(self, name: Literal["limiter", "moving", "moving_limiter"], jacobian: bool) -> list[Assembler]:
        """For one of the forms that stand apart, or for its Jacobian."""
        if (name, jacobian) not in self._parts:
            form = getattr(self.forms, name)
            self._parts[name, jacobian] = assemblers(
                self.forms.jacobian(form) if jacobian else form, self._constraints, self._vectorise
            )
        return self._parts[name, jacobian]

    @cached_property
    def outflows(self) -> dict[str, fem.Form]:
        comm = self._constraints.space.comm
        return {name: compile_standard(form, comm) for name, form in self.forms.outflows.items()}

    def _assemblers(self, derive: Callable[[ufl.Form], ufl.Form]) -> list[Assembler]:
        forms, target = self.forms, (self._constraints, self._vectorise)
        try:
            return assemblers(derive(forms.residual), *target)
        except InputError:
            raise
        except Exception:
            # The terms are compiled as one, so the one at fault must be found by trying each.
            for name, form in forms.custom.items():
                with blaming(name):
                    assemblers(derive(form), *target)
            raise
