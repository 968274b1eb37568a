"""A model's forms, compiled when first used, and the assemblers that go with them."""

from collections.abc import Callable
from functools import cached_property

import ufl
from dolfinx import fem

from ..support.errors import InputError
from .assembly.assemblers import Assembler, Support, assemblers
from .assembly.compiler import compile_standard
from .constraints import Constraints
from .custom_terms import blaming
from .forms import Forms

# Those of the plain scheme, and those of the correction.
type Assemblers = tuple[list[Assembler], list[Assembler]]


class CompiledForms:
    """`corrected` returns the cells on which the positivity correction may be other than zero."""

    def __init__(self, forms: Forms, constraints: Constraints, vectorise: bool, corrected: Support) -> None:
        self._forms, self._constraints, self._vectorise, self._corrected = (
            forms,
            constraints,
            vectorise,
            corrected,
        )

    @cached_property
    def residual(self) -> Assemblers:
        return self._assemblers(lambda form: form)

    @cached_property
    def jacobian(self) -> Assemblers:
        return self._assemblers(self._forms.jacobian)

    @cached_property
    def outflows(self) -> dict[str, fem.Form]:
        comm = self._constraints.space.comm
        return {name: compile_standard(form, comm) for name, form in self._forms.outflows.items()}

    def _assemblers(self, derive: Callable[[ufl.Form], ufl.Form]) -> Assemblers:
        forms, target = self._forms, (self._constraints, self._vectorise)
        try:
            plain = assemblers(derive(forms.residual), *target)
        except InputError:
            raise
        except Exception:
            # The terms are compiled as one, so the one at fault must be found by trying each.
            for name, form in forms.custom.items():
                with blaming(name):
                    assemblers(derive(form), *target)
            raise
        if forms.correction is None:
            return plain, []
        return plain, assemblers(derive(forms.correction), *target, self._corrected)
