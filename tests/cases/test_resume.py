"""Nothing is lost: stops, kills and a full disk."""

import os
import shutil
import signal
import subprocess
import time

import numpy as np
import pytest
import pyvista
from common import ROTATION, SMALL_SPHERE, command, mass_drift, rms, tonertu

import tonertu_fenicsx as tt

SMALL = {"geometry.size": 30}


def launch(*arguments, ranks=1, **options):
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command(*arguments, ranks=ranks), text=True, **pipes, **options)


def wait_until(condition, process):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.002)


def frame_count(folder):
    return len(list(folder.glob("frames/0*.vtu")))


def assert_like_unbroken(run, unbroken, tolerance=3e-4):
    """Each restart adds a few steps' worth of time error."""
    assert np.array_equal(run.times, unbroken.times)
    assert np.array_equal(run.diagnostics["time"], unbroken.diagnostics["time"])
    assert np.array_equal(pyvista.get_reader(run.folder / "fields.pvd").time_values, run.times)
    assert rms(run.fields()[1] - unbroken.fields()[1]) < tolerance
    assert mass_drift(run) < 1e-10
    assert run.info["status"] == "finished"


def unbroken(folder, end, every):
    return tt.load_case("sphere", SMALL | {"time.end": end, "output.every": every}).run(folder, quiet=True)


def test_frames_fall_on_exact_times_and_paraview_reads_them(tmp_path):
    run = unbroken(tmp_path, 0.75, 0.1)
    assert run.times.tolist() == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.75]
    reader = pyvista.get_reader(tmp_path / "fields.pvd")
    reader.set_active_time_value(0.3)
    (seen,) = reader.read()
    assert np.array_equal(seen["density"], run.frame(3)["density"])
    assert np.array_equal(seen.points, run.surface.points)
    assert np.array_equal(seen.cells, run.frame(3).cells)
    header = (tmp_path / "diagnostics.csv").read_text().splitlines()[0]
    assert header.startswith("time,mass,min_density,max_density,mean_speed,mean_vx,mean_vy,mean_vz")


def test_the_stored_case_repeats_the_run(tmp_path):
    run = tt.load_case("obstacle", {"geometry.size": 25, "time.end": 5, "model.lambda": 0.5}).run(
        tmp_path / "a", quiet=True
    )
    again = tt.load_case(run.folder / "case.toml").run(tmp_path / "b", quiet=True)
    assert np.array_equal(run.fields()[1], again.fields()[1])


def test_a_run_is_extended_on_other_ranks_after_its_folder_has_moved(tmp_path):
    tonertu("run", *SMALL_SPHERE, "time.end=100", "-o", tmp_path / "first", ranks=2)
    (tmp_path / "first").rename(tmp_path / "moved")
    tonertu("resume", tmp_path / "moved", "--set", "time.end=200", ranks=3)
    tonertu("resume", tmp_path / "moved", "--set", "time.end=300")
    assert_like_unbroken(tt.resume(tmp_path / "moved", quiet=True), unbroken(tmp_path / "whole", 300, 10))
    for changes in ({"model.D": 1}, {"time.end": 50}):
        with pytest.raises(tt.InputError):
            tt.resume(tmp_path / "moved", changes)


@pytest.mark.parametrize(("number", "ranks"), [(signal.SIGTERM, 1), (signal.SIGINT, 1), (signal.SIGTERM, 2)])
def test_a_signal_writes_a_checkpoint_and_the_folder_is_locked_till_then(tmp_path, number, ranks):
    process = launch("run", *SMALL_SPHERE, "time.end=1e7", "output.every=1e6", "-o", tmp_path, ranks=ranks)
    try:
        wait_until(lambda: frame_count(tmp_path), process)
        with pytest.raises(tt.InputError, match="Another process is writing"):
            tt.resume(tmp_path)
    finally:
        process.send_signal(number)
    assert number.name in process.communicate(timeout=120)[1]
    assert process.returncode == 1
    stopped = tt.open_run(tmp_path).info
    assert stopped["status"] == "interrupted"
    run = tt.resume(tmp_path, {"time.end": stopped["segments"][0]["end"] + 1}, quiet=True)
    assert run.info["segments"][1]["start"] == stopped["segments"][0]["end"] > 0


def test_a_wall_clock_limit_stops_and_checkpoints_are_periodic(tmp_path):
    case = tt.load_case("sphere", SMALL | {"time.end": 300, "time.wall_limit": 1e-9})
    with pytest.raises(tt.RunError, match="wall-clock limit"):
        case.run(tmp_path / "run", quiet=True)
    first = (tmp_path / "run/checkpoint.vtu").read_bytes()
    run = tt.resume(tmp_path / "run", {"time.wall_limit": 1e6, "output.checkpoint_every": 0.01}, quiet=True)
    assert (tmp_path / "run/checkpoint.vtu").read_bytes() != first
    assert_like_unbroken(run, unbroken(tmp_path / "whole", 300, 10))


@pytest.mark.slow
def test_twenty_kills_at_random_moments(tmp_path):
    """With dense frames and constant checkpoints, most moments fall within some write."""
    generator, folder = np.random.default_rng(0), tmp_path / "run"
    changes = "time.end=1e4", "output.every=1", "output.checkpoint_every=0.003", "time.tolerance=1e-7"
    for _ in range(20):
        before = frame_count(folder)
        process = launch(*(["resume", folder] if before else ["run", *SMALL_SPHERE, *changes, "-o", folder]))
        wait_until(lambda: frame_count(folder) > before, process)  # noqa: B023
        time.sleep(generator.uniform(0, 0.1))
        process.kill()
        process.communicate()
        run = tt.open_run(folder)
        assert run.times.tolist() == list(range(frame_count(folder)))
        assert np.isfinite(run.frame(-1)["density"]).all()
        assert run.diagnostics["time"][-1] >= run.times[-1]
    end = run.times[-1] + 10
    whole = tt.load_case(folder / "case.toml", {"time.end": end}).run(tmp_path / "whole", quiet=True)
    assert_like_unbroken(tt.resume(folder, {"time.end": end}, quiet=True), whole, tolerance=1e-5)


def test_a_kill_before_the_first_frame_or_within_a_row(tmp_path):
    run = unbroken(tmp_path / "run", 50, 10)
    whole = unbroken(tmp_path / "whole", 50, 10)
    table = run.folder / "diagnostics.csv"
    (run.folder / "frames/000005.vtu").write_bytes(b"")
    table.write_bytes(table.read_bytes()[:-30])
    assert tt.open_run(run.folder).times[-1] == tt.open_run(run.folder).diagnostics["time"][-1] == 40
    assert_like_unbroken(tt.resume(run.folder, quiet=True), whole)
    shutil.rmtree(run.folder / "frames")
    assert_like_unbroken(tt.resume(run.folder, quiet=True), whole)


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_full_disk(tmp_path, ranks):
    """Writes to /dev/full fail just as they do on a full disk."""
    folder = unbroken(tmp_path / "run", 20, 10).folder
    (folder / "frames/.partial-000004.vtu").symlink_to("/dev/full")
    result = tonertu("resume", folder, "--set", "time.end=60", ranks=ranks, status=1)
    assert "No space left on device" in result.stderr
    assert "Traceback" not in result.stderr
    assert tt.open_run(folder).times.tolist() == [0, 10, 20, 30]
    assert_like_unbroken(tt.resume(folder, quiet=True), unbroken(tmp_path / "whole", 60, 10))


@pytest.mark.slow
def test_a_kill_during_compilation_does_not_block_the_next_run(tmp_path):
    environment = os.environ | {"TONERTU_CACHE": str(cache := tmp_path / "cache")}
    words = (
        "run",
        "channel",
        "-o",
        tmp_path / "run",
        "--set",
        "geometry.size=40",
        "time.end=1",
        "solver.degree=1",
    )
    words += "solver.positivity=false", "boundary.left=inflow", "boundary.right=outflow"
    for unfinished in ("tmp*", "form-*/*.c"):
        process = launch(*words, env=environment, start_new_session=True)
        wait_until(lambda: any(cache.glob(unfinished)), process)  # noqa: B023
        os.killpg(process.pid, signal.SIGKILL)
        process.communicate()
    tonertu(*words, env=environment)


@pytest.mark.slow
def test_a_script_continues_its_own_run_with_a_custom_term(tmp_path):
    def make():
        model = tt.Model(D=lambda x, y, z: 10 + z / 100)
        return tt.Simulation(tt.load_surface("sphere", size=30), model)

    first = make()
    first.start(velocity=ROTATION)
    first.run(10, tmp_path, every=10, quiet=True)
    first.run(20, tmp_path, every=10, quiet=True)
    with pytest.raises(tt.InputError, match="from a script"):
        tt.resume(tmp_path)
    second = make()
    second.resume(tmp_path)
    assert second.run(30, tmp_path, every=10, quiet=True).times.tolist() == [0, 10, 20, 30]
    with pytest.raises(tt.InputError, match="has moved on"):
        first.run(40, tmp_path, quiet=True)


def test_a_run_stops_by_itself_when_steady(tmp_path):
    run = tt.load_case("cylinder", {"time.end": 1e5, "time.steady": 1e-3, "output.every": 100}).run(
        tmp_path, quiet=True
    )
    assert run.info["status"] == "steady"
    assert run.times[-1] < 1000
    assert run.diagnostics["mean_speed"][-1] == pytest.approx(1, abs=1e-4)
