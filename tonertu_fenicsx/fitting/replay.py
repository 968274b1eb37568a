"""The error of the mesh: the filter's pass once more on a finer one, with the same gains."""

import numpy as np

from ..surfaces import Surface
from .assimilation import Assimilation
from .kalman import Start, Step, Transport, carried, transported
from .modes import transfer
from .search import Optimum


def score_change_on(finer: Surface, level: Assimilation, optimum: Optimum) -> np.ndarray:
    """This leaves the engine on the finer mesh."""
    problem, evaluation = level.problem, optimum.evaluation
    guess, sequences = evaluation.guess, iter(evaluation.sequences)
    done = evaluation.filtered or level.evaluate(guess, evaluation.sequences).filtered
    assert done is not None
    noise, responses = done.noise, iter(optimum.quadratic.derivatives.responses)
    up, down = transfer(level.mesh, finer, problem.layout), transfer(finer, level.mesh, problem.layout)
    problem.use(finer, level.tolerance / 2.5)
    change = np.zeros(len(optimum.quadratic.sizes))
    for event in done.events:
        if isinstance(event, Start):
            frames = next(sequences)
            problem.engine.set_model(problem.numbers(guess.coordinates), problem.influx(frames, finer), {})
            state, hidden = up @ level.first_state(guess, frames[0]), np.zeros(noise.size - noise.count)
        elif isinstance(event, Step):
            pushed, hidden = carried(
                noise.shocks(event.length), event.propagator.matrix(noise.forced), hidden
            )
            state = level.followed(state, event.reference.span)[1] + up @ level.modes.state(pushed)
        elif isinstance(event, Transport):
            hidden = transported(noise, event.matrix, hidden)
        else:
            residuals = [each.residual(down @ state) for each in level.observations(event.frame).values()]
            innovation = event.whitening @ np.concatenate(residuals)
            if noise.lasting:
                innovation -= event.observing[:, noise.count :] @ hidden[-noise.count :]
            correction = event.gain @ innovation
            state, hidden = state + up @ level.modes.state(correction), hidden + correction[noise.count :]
            change += (innovation - event.innovation) @ next(responses)
    return change
