"""The commands that solve the equations."""

import re
from argparse import Namespace
from contextlib import suppress
from typing import Any

import numpy as np

import tonertu_fenicsx as tt

from ..analysis.variation import most_varied
from ..cases.ensembles import SEEDS
from ..cases.files import parse_changes, parse_value, split_assignment, split_list
from ..inputs.settings import DataSettings
from ..results.continuation_file import CONTINUATION
from ..results.derived import record_derived
from ..results.folder import STEADY_PICTURES, check_free
from ..runtime.environment import launched, serial_advice, start_mpi
from ..runtime.parallel import on_root, world
from ..support.errors import InputError, RunError


def run(options: Namespace) -> None:
    _case(options).run(options.output, **_given(options, "quiet", "overwrite"))


def resume(options: Namespace) -> None:
    from ..cases.resuming import resumed

    if branch := resumed(options.folder, parse_changes(options.changes), options.terms, options.quiet, None):
        options.output = options.folder
        _finish_branch(options, branch)


def sweep(options: Namespace) -> None:
    from ..cases.workers import DONE

    grid = dict(map(_axis, options.vary))
    if len(grid) < len(options.vary):
        raise InputError("A key is varied twice. Give all its values in one --vary.")
    case = tt.load_case(options.case, parse_changes(options.changes), terms=options.terms)
    table = tt.sweep(
        case, grid, options.output, workers=options.workers, index=options.index, quiet=options.quiet
    )
    statuses = table["status"] if options.index is None else table["status"][[options.index]]
    summary = options.output / "sweep.csv"
    if unfinished := sum(status not in DONE for status in statuses):
        raise RunError(f"{unfinished} of {len(statuses)} cases did not finish. '{summary}' says why.")
    if not options.quiet and launched()[1] == 0:
        print(f"The table is in '{summary}'.")
        if grid.keys() & SEEDS:
            print(f"Means over the seeds, with standard errors, are in '{summary.with_name('means.csv')}'.")


def steady(options: Namespace) -> None:
    limits = _given(options, "travelling", "tolerance", "max_iterations", "overwrite")
    tt.steady(_simulation(options), options.output, quiet=options.quiet, **limits)

    def draw() -> None:
        result = tt.open_run(options.output)
        field = most_varied([result.frame()], result.info["scales"])
        caption = "travelling pattern" if result.info["segments"][0].get("travels") else "steady state"
        tt.plot(result, options.output / "steady.png", field=field, caption=caption)

    _draw(options, draw)


def stability(options: Namespace) -> None:
    search = _given(options, "travelling", "near", "up_to", "count", "overwrite")
    spectrum = tt.stability(_simulation(options), options.output, quiet=options.quiet, **search)
    mode = spectrum.mode(spectrum.leading_index or 0) if len(spectrum.eigenvalues) else None

    def draw() -> None:
        tt.plot_curves(spectrum, options.output / "spectrum.png")
        if mode is not None:
            field = most_varied([mode], tt.open_run(options.output).info["scales"])
            tt.plot(mode, options.output / "mode.png", field=field, caption="leading mode")

    _draw(options, draw)


def continuation(options: Namespace) -> None:
    parameter, text = split_assignment(options.vary)
    is_range = text.count(":") == 1
    values = [*map(parse_value, text.split(":"))] if is_range else _axis(options.vary)[1]
    if not all(type(value) in (int, float) for value in values):
        raise InputError(
            f"The values of {parameter} should be numbers, as in D=10:30, D=10,20,30 or D=10:30:3."
        )
    choices = _given(options, "switch", "travelling", "up_to", "count", "overwrite", "quiet")
    choices |= {"span" if is_range else "values": values, "stability": not options.no_stability}
    _finish_branch(
        options,
        tt.continuation(_simulation(options, may_go_on=True), parameter, output=options.output, **choices),
    )


def _finish_branch(options: Namespace, branch: Any) -> None:
    picture = options.output / "branch.png"

    def draw() -> None:
        if branch.special_points is None:
            tt.plot_curves(branch, picture)
            return
        try:
            tt.plot_branch(branch, picture)
        except InputError:
            # The curves need no graphics driver.
            tt.plot_branch(branch, picture, pictures=False)
            raise

    _draw(options, draw)
    if not branch.complete:
        raise RunError(f"The branch ended before {branch.goal}. What was found is stored.")


def converge(options: Namespace) -> None:
    tt.converge(
        _case(options), options.output, quiet=options.quiet, **_given(options, "accuracy", "of", "overwrite")
    )


def flow(options: Namespace) -> None:
    case, changes = _case_or_changes(options)
    result = tt.flow(
        case,
        options.data,
        options.output,
        changes=changes,
        quiet=options.quiet,
        **_reading(options, "every", "blur"),
    )

    def draw() -> None:
        from ..analysis.sources import source_of
        from ..plots.means import means_page
        from ..plots.pages import Size, deliver

        picture, page = options.output / "flow.png", options.output / "report.html"
        try:
            if picture.exists():
                raise InputError(f"'{picture}' is not this run's, so it was left as it is.")
            deliver(means_page(source_of(result), Size.of(1200, None, None, picture)), picture)
            record_derived(picture)
            tt.report(result)
        except InputError as error:
            print(f"No picture or report: {error}")
        else:
            if not options.quiet:
                print(f"Look at '{picture}' and '{page}'.")

    on_root(world(), draw)


def fit(options: Namespace) -> None:
    choices = _reading(options, "window", "modes", "cut", "workers")
    case, changes = _case_or_changes(options)
    names = ",".join(options.fit)
    tt.fit(case, options.data, names, options.output, changes=changes, quiet=options.quiet, **choices)


def _case_or_changes(options: Namespace) -> tuple[Any, Any]:
    """For the commands that can make a case from the data."""
    if options.case is not None:
        return _case(options), None
    if options.terms:
        raise InputError("--terms belongs to a case. Give one, or leave it out.")
    return None, parse_changes(options.changes)


def _reading(options: Namespace, *others: str) -> dict[str, Any]:
    given = _given(options, *DataSettings.kinds(), "overwrite", *others)
    pairs = [
        pair for words in given.pop("columns", []) for pair in re.split(r",(?=(?:fields\.)?\w+=)", words)
    ]
    if any("=" not in pair for pair in pairs):
        raise InputError("--columns takes a role and a heading or a number, as in --columns x=POS_X y=4.")
    return given | {"columns": dict(map(split_assignment, pairs))}


def reproduce(options: Namespace) -> None:
    from ..paper.reproduce import reproduce
    from ..plots.graphics import check_rendering

    if launched()[0] > 1:
        raise InputError(
            "reproduce spreads its runs over the cores by itself. Start it without mpirun. " + serial_advice()
        )
    try:
        check_rendering()
    except InputError as error:
        print(
            f"Warning: the runs will be kept, but studies that draw a surface will stop. {error}", flush=True
        )
    reproduce(options.names, options.output, quick=options.quick, workers=options.workers)


def _given(options: Namespace, *names: str) -> dict[str, Any]:
    """The options that were given, so that the others keep the function's own defaults."""
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def _case(options: Namespace) -> Any:
    if launched()[0] == 1:
        return tt.load_case(options.case, parse_changes(options.changes), terms=options.terms)
    start_mpi()
    return on_root(
        world(), lambda: tt.load_case(options.case, parse_changes(options.changes), terms=options.terms)
    )


def _simulation(options: Namespace, may_go_on: bool = False) -> Any:
    case = _case(options)
    start_mpi()

    def check() -> None:
        # Whether it is the same continuation, and can go on, is known only once the case is set up.
        if not (may_go_on and (options.output / CONTINUATION).is_file()) or options.overwrite:
            check_free(options.output, STEADY_PICTURES, options.overwrite)

    on_root(world(), check)
    return case.simulation()


def _draw(options: Namespace, draw: Any) -> None:
    """The numbers are safely stored by now, so a machine that cannot draw is no failure."""

    def attempt() -> None:
        try:
            draw()
        except InputError as error:
            print(f"No picture: {error}")
        finally:
            record_derived(*(options.output / name for name in STEADY_PICTURES))
        if not options.quiet:
            print(f"Results are in '{options.output}'.")

    on_root(world(), attempt)


def _axis(assignment: str) -> tuple[str, list[Any]]:
    """A key and its values, from a list with commas or from FIRST:LAST:COUNT."""
    key, text = split_assignment(assignment)
    with suppress(ValueError):
        first, last, count = (float(part) for part in text.split(":"))
        if count.is_integer() and 1 <= count <= 100_000:
            values = [float(f"{value:.12g}") for value in np.linspace(first, last, int(count))]
            return key, [int(value) if value.is_integer() else value for value in values]
    if text.count(":") == 2 and "," not in text:
        raise InputError(f"'{text}' should be FIRST:LAST:COUNT, with a whole COUNT from 1 to 100,000.")
    return key, [parse_value(part) for part in split_list(text)]
