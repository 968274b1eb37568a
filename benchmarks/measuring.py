"""Timing whole processes, for the benchmarks."""

import compileall
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import NamedTuple

import tonertu_fenicsx as tt

# An installed package has its bytecode, so a checkout must not be timed without.
compileall.compile_dir(Path(tt.__file__).parent, quiet=1)


class Timing(NamedTuple):
    seconds: float
    peak_gib: float
    output: str


def timed(*arguments: object, ranks: int = 1, one_core: bool = True, python: str = sys.executable) -> Timing:
    """Run Python with these arguments, pinned to one core unless it needs more.

    On one core the seconds are the processor's, which leave out what a shared host gives to others.
    """
    launcher = [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks)] if ranks > 1 else []
    cores = os.sched_getaffinity(0)
    allowed = {max(cores)} if one_core and ranks == 1 else cores
    with tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        process = subprocess.Popen(
            [*launcher, python, *map(str, arguments)],
            stdout=log,
            stderr=subprocess.STDOUT,
            preexec_fn=lambda: os.sched_setaffinity(0, allowed),
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        log.seek(0)
        output = log.read()
    if process.returncode:
        raise SystemExit(f"{arguments} failed:\n{output}")
    seconds = usage.ru_utime + usage.ru_stime if one_core and ranks == 1 else seconds
    return Timing(seconds, usage.ru_maxrss / 2**20, output)


def tonertu(*arguments: object, **options: int | bool) -> Timing:
    return timed("-m", "tonertu_fenicsx", *arguments, **options)


def interleaved(
    entrants: Mapping[str, Callable[[Path], float]], rounds: int, once: Collection[str] = ()
) -> dict[str, float]:
    """The median seconds of each entrant, taking turns so that all meet the same noise.

    Those that are too slow to repeat may run `once`.
    """
    times: dict[str, list[float]] = {name: [] for name in entrants}
    for _ in range(rounds):
        for name, entrant in entrants.items():
            if name in once and times[name]:
                continue
            with tempfile.TemporaryDirectory() as folder:
                times[name].append(entrant(Path(folder)))
            print(f"  {name}: {times[name][-1]:.2f} s", flush=True)
    return {name: statistics.median(values) for name, values in times.items()}
