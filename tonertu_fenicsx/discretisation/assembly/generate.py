"""C source in which FFCx's kernel for a form works on several cells at once.

FFCx turns the form into a syntax tree as usual. Only the printing differs: each number becomes a short
vector with one lane for each cell.
"""

import basix
import ffcx.codegeneration.lnodes as nodes
import ffcx.options
import ufl
from ffcx.analysis import analyze_ufl_objects
from ffcx.codegeneration.backend import FFCXBackend
from ffcx.codegeneration.C.formatter import Formatter, math_table
from ffcx.codegeneration.integral_generator import IntegralGenerator
from ffcx.ir.representation import compute_ir

_COMPARISONS = (nodes.LT, nodes.LE, nodes.GT, nodes.GE, nodes.EQ, nodes.NE)


class _LaneFormatter(Formatter):
    def __call__(self, node: nodes.LNode) -> str:
        match node:
            case nodes.ArrayDecl(const=False):
                zeroed = "" if node.values is None else " = {0}"
                return f"lanes {self(node.symbol)}{''.join(f'[{size}]' for size in node.sizes)}{zeroed};\n"
            case nodes.VariableDecl() if node.symbol.dtype == nodes.DataType.BOOL:
                return f"mask {self(node.symbol)} = {self(node.value)};\n"
            case nodes.VariableDecl():
                return f"lanes {self(node.symbol)} = {self._spread(node.value)};\n"
            case nodes.Assign():
                return f"{self(node.lhs)} = {self._spread(node.rhs)};\n"
            case nodes.Conditional():
                return (
                    f"choose({self(node.condition)}, {self._spread(node.true)}, {self._spread(node.false)})"
                )
            case _ if isinstance(node, _COMPARISONS):
                return f"(mask)({self._spread(node.lhs)} {node.op} {self._spread(node.rhs)})"
            case nodes.And() | nodes.Or():
                return f"({self(node.lhs)} {node.op[0]} {self(node.rhs)})"
            case nodes.Not():
                return f"(~{self(node.arg)})"
            case nodes.MathFunction(function="max_value" | "min_value" | "abs"):
                return f"lanes_{node.function}({', '.join(map(self._spread, node.args))})"
            case nodes.MathFunction():
                name = math_table["float64"].get(node.function, node.function)
                return f"LANEWISE({name}({', '.join(f'{self._spread(arg)}[lane]' for arg in node.args)}))"
            case nodes.LiteralFloat():
                return repr(float(node.value))
        return super().__call__(node)

    def _spread(self, node: nodes.LNode) -> str:
        return f"SPREAD({self(node)})"


def syntax_tree(form: ufl.Form) -> tuple[nodes.LNode, list[int]]:
    """FFCx's kernel for a form that has one integral, and which of the form's coefficients it reads."""
    options = ffcx.options.get_options({"scalar_type": "float64"})
    representation = compute_ir(analyze_ufl_objects([form], "float64"), {}, "", options, False)
    (integral,) = representation.integrals
    body = IntegralGenerator(integral, FFCXBackend(integral, options)).generate(basix.CellType.triangle)
    return body, representation.forms[0].original_coefficient_positions


def kernel_source(form: ufl.Form, is_planar: bool) -> str:
    """The definitions that `loops.c` needs, for a form that has one integral over all cells.

    `tabulate` reads the form's coefficients in their order, and after them the coordinates. If the surface
    `is_planar`, with z = 0, it takes positions and velocities to have no third part, and the compiler drops
    all that follows from those.
    """
    body, positions = syntax_tree(form)
    coefficients, gathers, size = form.coefficients(), [], 0
    states = form.arguments()[0].ufl_function_space()
    for position in positions:
        element = coefficients[position].ufl_element()
        shape = f"{element.dim}, {element.block_size}"
        gathers.append(f"gather(w + {size}, {shape}, values[{position}], dofs[{position}], batch);\n")
        if coefficients[position].ufl_function_space() == states:
            gathers.append(f"flatten(w + {size} + SCALARS);\n")
        size += element.dim
    *scalars, velocity = states.ufl_element().sub_elements
    last = len(coefficients)
    return f"""
#define RANK {len(form.arguments())}
#define SCALAR_FIELDS {len(scalars)}
#define SCALARS {sum(scalar.dim for scalar in scalars)}
#define NODES {velocity.dim // 3}
#define AXES {2 if is_planar else 3}
static inline void flatten(lanes* vectors)
{{
for (int node = 0; AXES == 2 && node < NODES; ++node) vectors[3 * node + 2] = SPREAD(0.0);
}}
static inline void tabulate(lanes* restrict A, const double** values, const int32_t** dofs,
                            const double* restrict c, const int64_t* batch)
{{
lanes w[{max(size, 1)}], coordinate_dofs[3 * NODES];
{"".join(gathers)}gather(coordinate_dofs, 3 * NODES, 3, values[{last}], dofs[{last}], batch);
flatten(coordinate_dofs);
{_LaneFormatter("float64")(body)}
}}
"""
