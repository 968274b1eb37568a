"""Finding a simulation's steady state, and storing such states as runs."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..inputs.settings import SteadySettings
from ..recording.diagnostics import Diagnostics
from ..recording.recorder import Recorder
from ..results.folder import check_free
from ..results.run import Run
from ..runtime.parallel import on_root
from ..simulation.description import describe_run, with_current_parameters
from ..simulation.simulation import Simulation
from ..simulation.summary import opening_lines
from ..solvers.steady import SteadySolver
from ..solvers.stepper import Stepper

# Noise must order itself before Newton's method can tell which steady state it leads to.
_CROSSINGS_FROM_NOISE = 5


def steady(
    simulation: Simulation,
    output: str | os.PathLike[str] | None = None,
    *,
    tolerance: float = 1e-8,
    max_iterations: int = 200,
    quiet: bool = False,
) -> Run | None:
    """Move a simulation to the steady state of the same mass that its present state leads to.

    `tolerance` bounds the RMS change per crossing time, in units of the typical density and speed. With
    an `output` folder the state is stored there as a run of one frame, which is returned.
    """
    with recording(simulation, output) as record:
        solver = settle(simulation, tolerance, max_iterations, quiet)
        record(0.0, iterations=len(solver.residuals) - 1, residuals=solver.residuals, drift=solver.drift)
    return None if output is None else Run(output)


def settle(simulation: Simulation, tolerance: float, max_iterations: int, quiet: bool) -> SteadySolver:
    """Move a simulation to a steady state, and return the solver that did it."""
    SteadySettings.checked({"tolerance": tolerance, "max_iterations": max_iterations})
    system, speaks = simulation._system, not quiet and simulation.comm.rank == 0
    if speaks:
        print(*opening_lines(system), sep="\n", flush=True)
    if simulation.time == 0 and simulation._case["initial"].get("velocity") == "random":
        _let_noise_order(simulation)
    solver = SteadySolver(system, tolerance, max_iterations, simulation._solver.petsc)
    solver.find(simulation.time, simulation.unknowns)
    simulation._folder = None
    simulation._show(simulation.time)
    if speaks:
        creep = f"; the mesh lets it creep by {solver.drift:.1e} per crossing time" if solver.drift else ""
        print(
            f"Steady after {len(solver.residuals) - 1} iterations: residual "
            f"{solver.residuals[-1]:.1e}{creep}."
        )
    return solver


def _let_noise_order(simulation: Simulation) -> None:
    """Step roughly, since only the pattern that emerges matters."""
    system, solver = simulation._system, simulation._solver
    stepper = Stepper(
        system, tolerance=3e-3, order=3, max_step=None, linear_solver=solver.linear, options=solver.petsc
    )
    stepper.restart(0.0, simulation.unknowns)
    end = _CROSSINGS_FROM_NOISE * system.scales.crossing_time
    while stepper.time < end:
        stepper.step()
    stepper.sample(end, simulation.unknowns)
    simulation._show(end)


@contextmanager
def recording(
    simulation: Simulation, output: str | os.PathLike[str] | None, other_names: tuple[str, ...] = ()
) -> Iterator[Callable[..., dict[str, float]]]:
    """Gives a function that measures the present state and stores it as the frame at a given time.

    The folder is checked at once, but becomes a run only with its first state.
    """
    system = simulation._system
    diagnostics, at_rest = Diagnostics(system), system.create_vector()

    def measure(time: float, **_: object) -> dict[str, float]:
        simulation._show(simulation.time)
        return diagnostics.row(time, at_rest, 0.0)

    if output is None:
        yield measure
        return
    on_root(system.comm, lambda: check_free(Path(output), other_names))
    with Recorder(Path(output), system.space) as recorder:

        def record(time: float, **statistics: object) -> dict[str, float]:
            # Along a branch, the stored case is that of the last frame.
            case = with_current_parameters(simulation._case, system)
            if time == 0:
                recorder.create(case, describe_run(system))
            else:
                recorder.write_case(case)
            row = measure(time)
            recorder.add_row(row)
            recorder.add_frame(simulation._local_fields(), time, 0.0)
            recorder.update("steady", statistics)
            return row

        yield record
