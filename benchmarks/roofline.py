"""The least time that this machine's memory and arithmetic allow the steps of a run. For speed.py.

By the roofline model (Williams, Waterman and Patterson, Commun. ACM 52, 2009), each kind of work takes at
least its operations over the peak rate, or its bytes over the bandwidth. The counts are those of a real run.
"""

from ctypes import CDLL, c_double, c_int64
from pathlib import Path
from statistics import median
from time import perf_counter

import ffcx.codegeneration.lnodes as nodes
import numpy as np

import tonertu_fenicsx as tt
from tonertu_fenicsx.runtime.native import address, library_of

# A block of the matrix or of its factors, in single precision, and the number of its column.
_BLOCK, _COLUMN = 16, 4
# BDF5 reads six states in a step, and writes one. An iteration reads a state and its rate, writes and reads a
# residual and an update, and writes the state.
_VECTORS_PER_STEP, _VECTORS_PER_ITERATION = 7, 7


def operations(node: nodes.LNode) -> int:
    """Those on real numbers in a kernel's syntax tree. A sum and a product that are fused count as two."""
    match node:
        case nodes.Section() | nodes.StatementList():
            return sum(map(operations, [*getattr(node, "declarations", []), *node.statements]))
        case nodes.ForRange():
            return (node.end.value - node.begin.value) * operations(node.body)
        case nodes.VariableDecl():
            return operations(node.value)
        case nodes.Assign():
            return operations(node.rhs)
        case nodes.BinOp():
            return 1 + operations(node.lhs) + operations(node.rhs)
        case nodes.NaryOp() | nodes.MathFunction():
            return max(len(node.args) - 1, 1) + sum(map(operations, node.args))
        case nodes.Neg():
            return operations(node.arg)
    return operations(node.expr) if type(node) is nodes.Statement else 0


def peak_rate(library: CDLL) -> float:
    """Operations per second, in double precision."""
    start = perf_counter()
    return library.multiply_and_add(c_int64(50_000_000), address(np.ones(1))) / (perf_counter() - start)


def bandwidth(library: CDLL, size: int) -> float:
    """Bytes per second, for reading so many over and over. A few may stay in the processor's cache."""
    values, passes = np.ones(size // 8), 2**32 // size
    start = perf_counter()
    for _ in range(passes):
        library.read_all(c_int64(len(values)), address(values))
    return passes * values.nbytes / (perf_counter() - start)


def roofline(_: Path, rounds: int) -> None:
    """The loop of the sphere transient to 1,000 s, against what this machine allows."""
    library = library_of(Path(__file__).with_suffix(".c"))
    library.multiply_and_add.restype = library.read_all.restype = c_double
    for size in (6.7, 2.11):
        measures = np.array([_measure(library, size) for _ in range(rounds)])
        rate, speed, work, traffic, least, seconds = np.median(measures, axis=0)
        print(
            f"Size {size}: a step needs {work / 1e6:.0f} Mflop at {rate / 1e9:.0f} Gflop/s, and "
            f"{traffic / 1e6:.0f} MB at {speed / 1e9:.0f} GB/s. That is {1e3 * least:.2f} ms of our "
            f"{1e3 * seconds:.2f} ms, or {median(measures[:, 4] / measures[:, 5]):.0%}.",
            flush=True,
        )


def _measure(library: CDLL, size: float) -> tuple[float, ...]:
    """The machine's two rates, and a step's operations, bytes, least time and true time."""
    simulation = tt.load_case("sphere", {"geometry.size": size}).simulation()
    # These load DOLFINx, which must come after MPI.
    from tonertu_fenicsx.discretisation.assembly.generate import syntax_tree
    from tonertu_fenicsx.simulation.simulation import state_of

    system = state_of(simulation).system
    system.compile()
    start = perf_counter()
    simulation.run(1000, quiet=True)
    seconds, counts = perf_counter() - start, simulation.statistics
    steps, iterations = counts["steps"], counts["newton_iterations"]

    forms = system.forms.residual, system.forms.jacobian(system.forms.residual)
    residual, jacobian = (len(system.surface.cells) * operations(syntax_tree(form)[0]) for form in forms)
    work = iterations * residual + counts["jacobian_assemblies"] * jacobian
    # Each sweep reads the factors, and each but a solve's first the matrix too.
    blocks, sweeps = len(system.constraints.blocks.pattern.columns), counts["linear_iterations"]
    traffic = blocks * (sweeps * (_BLOCK + _COLUMN) + (sweeps - iterations) * _BLOCK)
    traffic += 2 * _BLOCK * blocks * counts["preconditioner_setups"]
    traffic += 8 * system.size * (_VECTORS_PER_STEP * steps + _VECTORS_PER_ITERATION * iterations)
    rate, speed = peak_rate(library), bandwidth(library, blocks * (2 * _BLOCK + _COLUMN))
    return rate, speed, *(np.array([work, traffic, work / rate + traffic / speed, seconds]) / steps)
