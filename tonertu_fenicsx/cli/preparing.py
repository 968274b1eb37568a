"""The commands that come before a run."""

import json
import os
import textwrap
from argparse import Namespace
from pathlib import Path

import tomli_w

from ..cases.building import model_of
from ..cases.case import load_case
from ..cases.files import builtin_cases, parse_changes
from ..cases.schema import check_tables
from ..inputs.settings import TimeSettings
from ..physics.model import DECLARATIONS, label_of
from ..physics.parameters import ParameterValues
from ..physics.regime import regime_of
from ..support.errors import InputError
from ..support.files import check_new_file, write_text
from ..surfaces import describe, memory_needed, save_surface
from ..surfaces.cost import GIB, run_seconds


def cases(_: Namespace) -> None:
    for name, path in builtin_cases().items():
        print(f"{name:<13} {path.read_text('utf-8').splitlines()[0].removeprefix('# ')}")


def init(options: Namespace) -> None:
    source = Path(options.case)
    # `tonertu init my.toml` names the file to write.
    if source.suffix.lower() == ".toml" and options.output is None:
        source, options.output = Path("sphere"), source
    path = options.output or Path(f"{source.stem}.toml")
    check_new_file(path, (".toml",))
    tables = load_case(source).tables
    if str(source) in builtin_cases():
        text = builtin_cases()[str(source)].read_text("utf-8")
    elif "name" in tables["geometry"] and not source.exists():
        text = tomli_w.dumps(tables)
    elif source.is_file() and "file" in tables["geometry"]:
        tables["geometry"]["file"] = os.path.relpath(tables["geometry"]["file"], path.parent)
        text = tomli_w.dumps(tables)
    else:
        raise InputError(f"'{source}' is not a surface file or a built-in case. Check the name.")
    write_text(path, text + "\n" + _other_keys())
    print(f"Wrote '{path}'. Edit it, then: tonertu run '{path}' -o '{path.stem}'")


def _other_keys() -> str:
    """A comment that lists the main keys with their defaults."""
    defaults = {label_of(name): item.default for name, item in DECLARATIONS.items()}
    model = ", ".join(f"{name}={json.dumps(value)}" for name, value in defaults.items())
    lines = textwrap.wrap(f"{model}; each may be a formula", 90)
    template = (Path(__file__).parent / "other_keys.txt").read_text()
    return template.format(model=f"\n#{' ' * 13}".join(lines).replace("=", " = "), time=TimeSettings())


def mesh(options: Namespace) -> None:
    if options.output:
        check_new_file(options.output, (".msh", ".vtu"))
    if options.picture:
        from ..plots.graphics import check_rendering
        from ..plots.pages import RASTER_SUFFIXES
        from ..plots.pictures import plot_mesh

        check_new_file(options.picture, RASTER_SUFFIXES, overwrite=True)
        check_rendering()
    given = {
        key: getattr(options, key)
        for key in ("size", "scale", "threshold", "smooth", "keep_largest", "close_holes")
    }
    changes = {f"geometry.{key}": value for key, value in given.items() if value is not None}
    case = load_case(options.case, parse_changes(options.changes) | changes)
    surface = case.surface()
    settings = check_tables(case.tables)
    regime = regime_of(ParameterValues(model_of(settings), surface))
    end, triangles = settings.time.end, len(surface.cells)
    unit = settings.units.time
    # A bare file's unit is unknown.
    labels = (settings.units.length, settings.units.labels.power(2)) if "units" in case.tables else ()
    print(describe(surface).text(*labels))
    memory = memory_needed(triangles, surface.order) / GIB
    seconds = run_seconds(triangles, surface.order, end * regime.steps_per_second(surface.element_size))
    print(
        f"Estimated cost of {end:g} simulated {'seconds' if unit == 's' else unit}: {memory:.2g} GiB, "
        f"and about {float(f'{seconds:.1g}'):,g} s on one core"
    )
    for remark in surface.remarks:
        print(remark)
    for warning in regime.warnings(surface.element_size, surface.order, surface.size):
        print(f"Warning: {warning}")
    if options.output:
        save_surface(surface, options.output)
        print(f"Wrote '{options.output}'.")
    if options.picture:
        plot_mesh(surface, options.picture)
        print(f"Wrote '{options.picture}'.")
