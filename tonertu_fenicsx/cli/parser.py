"""The commands and their options. This imports no solver, so help is instant."""

import argparse
import re
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from ..support.errors import InputError, suggest


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)
        # So that a point such as -50,0,0 is a value and not an option.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        if found := re.search(r"invalid choice: '(.*?)' \(choose from (.*)\)", message):
            raise InputError(f"'{found[1]}' is unknown. {suggest(found[1], re.findall(r'[\w-]+', found[2]))}")
        raise InputError(f"{message}. See '{self.prog} --help'.")


def numbers(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def factors(text: str) -> float | list[float]:
    return numbers(text) if "," in text else float(text)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="tonertu", description="Toner-Tu flocking on curved surfaces.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, module: str, summary: str, on_all_ranks: bool = False) -> Any:
        subparser = commands.add_parser(
            name, help=summary, description=summary[0].upper() + summary[1:] + "."
        )
        subparser.set_defaults(handler=(module, name, on_all_ranks))
        return subparser.add_argument

    def solver_command(name: str, summary: str) -> Any:
        add = command(name, "solving", summary, on_all_ranks=True)
        if name == "resume":
            add("folder", metavar="DIR", type=Path, help="a run's folder")
        else:
            add(
                "case",
                metavar="CASE",
                nargs="?" if name in ("flow", "fit") else None,
                help="a case file, a built-in case, a surface file, or a run to start from"
                + " (default: the surface and units come from the data)" * (name in ("flow", "fit")),
            )
            add("-o", "--output", metavar="DIR", type=Path, required=True, help="the folder to write")
        if name not in ("resume", "sweep"):
            add("--overwrite", action="store_true", help="replace an earlier result's own files in DIR")
        _add_changes(add)
        add("--terms", metavar="FILE.py", type=Path, help="run this file, and add its functions as terms")
        add("-q", "--quiet", action="store_true", help="print only errors")
        return add

    def run_command(name: str, summary: str, output: str) -> Any:
        add = command(name, "inspecting", summary)
        add("folder", metavar="DIR", type=Path, help="a run's folder")
        add("-o", "--output", metavar="FILE", type=Path, help=output)
        return add

    solver_command("run", "simulate a case")
    solver_command("resume", "continue or extend a run, or go on with a continuation")
    add = solver_command("sweep", "run a case over a grid of keys")
    add(
        "--vary",
        metavar="KEY=A,B,...",
        action="append",
        required=True,
        help="values, or FIRST:LAST:COUNT; repeat for a grid",
    )
    add("--workers", metavar="N", type=int, help="cases at once (default: one for each core)")
    add("--index", metavar="I", type=int, help="run only this case, counted from 0, as an array task")
    add = solver_command("steady", "find a steady state")
    _add_travelling(add)
    add("--tolerance", type=float, help="largest change per crossing time (default 1e-8)")
    add("--max-iterations", metavar="N", type=int, help="(default 200)")
    add = solver_command("stability", "find a steady state and its eigenvalues")
    _add_travelling(add)
    add("--near", metavar="FREQUENCY", type=float, help="look only near this angular frequency")
    _add_search(add, count=30)
    add = solver_command("continuation", "follow a steady state as a parameter changes")
    add(
        "--vary",
        metavar="NAME=FIRST:LAST",
        required=True,
        help="a parameter's range, followed round folds; or its values, as A,B,... or FIRST:LAST:COUNT",
    )
    add(
        "--switch",
        metavar="N",
        type=int,
        nargs="?",
        const=1,
        help="also follow the other branch through the Nth branch point (default: the first)",
    )
    _add_travelling(add)
    add("--no-stability", action="store_true", help="skip the eigenvalues")
    _add_search(add, count=12)

    add = solver_command(
        "converge", "measure a case's error, or find the cheapest run that meets an accuracy"
    )
    add("--accuracy", metavar="E", type=float, help="the RMS error to meet, over rho0 and U, as in 0.01")
    for subject, what in (("steady", "the steady state"), ("stability", "the verdict of stability")):
        add(f"--{subject}", dest="of", action="store_const", const=subject, help=f"of {what}, not of a run")

    add = solver_command("flow", "turn measured tracks or fields into a run")
    _add_data(add)
    add("--every", metavar="TIME", type=float, help="pool the data into frames this far apart")
    add("--blur", metavar="WIDTH", type=float, help="smooth over this length (default: chosen from the data)")
    add = solver_command("fit", "estimate parameters from measured tracks or fields")
    add(
        "--fit",
        metavar="NAME,...",
        nargs="+",
        required=True,
        help="the parameters, as in alpha,beta,lambda, or auto",
    )
    _add_data(add)
    add("--window", metavar="TIME", type=float, help="how far ahead to forecast held-out frames")
    add(
        "--cut",
        metavar="NAME",
        nargs="+",
        help="boundaries that are only the edge of the view, or all, or none",
    )
    add("--modes", metavar="N", type=int, help="smooth modes of density in the filter (default: up to 150)")
    add("--workers", metavar="N", type=int, help="threads (default: one for each core, or one under mpirun)")

    command("cases", "preparing", "list the built-in cases")
    add = command("init", "preparing", "write a case file to edit")
    add(
        "case",
        metavar="CASE",
        nargs="?",
        default="sphere",
        help="a built-in case or a surface file (default sphere)",
    )
    add("-o", "--output", metavar="FILE", type=Path, help="(default: its name with .toml)")
    add = command("mesh", "preparing", "describe a surface and estimate the cost of a run")
    add("case", metavar="FILE", help="a surface, a point cloud, a mask, a case file or a built-in case")
    add("--size", type=float, help="remesh to this element size")
    add("--scale", metavar="S[,SY,SZ]", type=factors, help="multiply the coordinates, or give a voxel's size")
    add("--threshold", metavar="VALUE", type=float, help="in a stack, what parts inside from outside")
    add("--smooth", metavar="PASSES", type=int, help="smooth voxel staircases")
    add("--keep-largest", action="store_true", default=None, help="drop all components but the largest")
    add("--close-holes", metavar="WIDTH", type=float, nargs="?", const=True, help="(default: the small ones)")
    add("--picture", metavar="FILE", type=Path, help="draw the mesh")
    add("-o", "--output", metavar="FILE", type=Path, help="write the prepared mesh, as .msh or .vtu")
    _add_changes(add)

    add = run_command(
        "plot",
        "draw a frame, a map, a kymograph, the diagnostics or a branch",
        "PNG, SVG or PDF (default: a PNG in DIR)",
    )
    add("--frame", metavar="I", type=int, default=-1, help="(default: the last)")
    add("--time", metavar="T", type=float, help="the frame nearest to this time")
    add(
        "--series", metavar="COLUMN", nargs="*", help="plot these diagnostics, or the main ones, against time"
    )
    add(
        "--kymograph",
        metavar="BY",
        nargs="+",
        help="all frames by latitude, longitude, length, x, y, z, or along a path's points X,Y,Z",
    )
    add("--branch", metavar="COLUMN", nargs="?", const="", help="a continuation's bifurcation diagram")
    add("--size", metavar="WxH", help="in print, as in 85mm or 85x60mm")
    add("--dpi", type=float, help="with --size (default 300)")
    add("--caption", metavar="TEXT", help="replaces the clock")
    add("--interactive", action="store_true", help="open a window")
    _add_drawing(add, width=1200)
    add = run_command("movie", "write a run as MP4 or GIF", "(default: DIR/FIELD.mp4)")
    add("--fps", type=float, default=15, help="frames per second (default 15)")
    add("--start", metavar="T", type=float, help="the first time to show")
    add("--end", metavar="T", type=float, help="the last time to show")
    _add_drawing(add, width=960)
    run_command("report", "write one HTML page that shows a run", "(default: DIR/report.html)")
    run_command("classify", "name a run's late behaviour", "the plot (default: DIR/behaviour.png)")
    run_command("defects", "find and track topological defects", "the CSV (default: DIR/defects.csv)")
    add = run_command("measure", "sample a run's fields", "the CSV (default: in DIR)")
    add("--at", metavar="X,Y,Z", type=numbers, help="values at a point against time")
    add("--line", metavar="X,Y,Z", type=numbers, nargs="+", help="values along a path through these points")
    add("--flux", metavar="X,Y,Z", type=numbers, nargs="+", help="mass crossing such a path against time")
    add("--profile", choices=["latitude", "longitude"], help="means in bands")
    add("--time", metavar="T", type=float, help="for --line and --profile (default: the last frame)")

    add = command("reproduce", "solving", "recompute the paper's figures and videos, with a verdict for each")
    add("names", metavar="NAME", nargs="*", help="the studies to do (default: all)")
    add("-o", "--output", metavar="DIR", type=Path, required=True, help="the folder to write")
    add("--quick", action="store_true", help="coarse meshes and short runs")
    add("--workers", metavar="N", type=int, help="runs at once (default: one for each core)")
    return parser


def _add_changes(add: Any) -> None:
    add(
        "--set",
        dest="changes",
        metavar="KEY=VALUE",
        action="extend",
        nargs="+",
        default=[],
        help="change case keys, as in model.sigma=5",
    )


def _add_data(add: Any) -> None:
    add(
        "--data",
        metavar="FILE",
        nargs="+",
        action="extend",
        required=True,
        help="files, or folders of them",
    )
    add("--normalise", action="store_true", help="the tracks are a sample: scale their density to rho0")
    add("--columns", metavar="ROLE=NAME", nargs="+", help="as in id=1 x=POS_X z=none, or c=GFP for a field")
    add("--sheet", metavar="NAME", help="the one to read, of a spreadsheet's")
    add("--fps", type=float, help="frames per second, for data that count frames")
    add(
        "--scale",
        metavar="S[,SY,SZ]",
        type=factors,
        help="multiply the data's lengths; a minus flips an axis",
    )
    add("--shift", metavar="X,Y[,Z]", type=numbers, help="then add this to their positions")
    add("--start", metavar="T", type=float, help="the first time to use")
    add("--end", metavar="T", type=float, help="the last time to use")
    add("--within", metavar="DISTANCE", type=float, help="drop points farther than this from the surface")
    add("--crop", action="store_true", help="leave out what misses the surface, however much it is")


def _add_travelling(add: Any) -> None:
    add("--travelling", action="store_true", help="of a pattern that is steady in a moving or turning frame")


def _add_search(add: Any, count: int) -> None:
    add("--up-to", metavar="FREQUENCY", type=float, help="search from zero to this angular frequency")
    add("--count", metavar="N", type=int, help=f"eigenvalues at each shift (default {count})")


def _add_drawing(add: Any, width: int) -> None:
    add(
        "--field",
        default="density",
        help="any field, speed, vorticity, divergence, curvature, a parameter, point data or a formula",
    )
    add("--limits", metavar="LOW,HIGH", type=numbers, help="the ends of the colour scale")
    add("--cmap", metavar="NAME", help="one of Matplotlib's colour maps, such as viridis")
    add("--log", action="store_true", help="a logarithmic colour scale")
    add("--label", metavar="TEXT", help="the words at the colour bar")
    add("--arrows", metavar="N", type=int, help="how many (default 700, or none with streamlines)")
    add("--streamlines", action="store_true", help="draw lines that follow the flow")
    add("--pathlines", action="store_true", help="draw the paths that led to this frame")
    add("--map", action="store_true", help="unroll the surface")
    add("--axis", metavar="X,Y,Z", type=numbers, help="the direction of the poles or the ends")
    add("--shade", action="store_true", help="light the surface, which darkens its colours")
    add("--defects", action="store_true", help="mark positive defects purple and negative ones white")
    add("--view", metavar="AZIMUTH,ELEVATION", type=numbers, help="the camera's direction, in degrees")
    add("--focus", metavar="X,Y,Z,RADIUS", type=numbers, help="show only this part")
    add("--width", metavar="PIXELS", type=int, default=width, help=f"(default {width})")
