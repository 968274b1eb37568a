"""Install the checkout into the running Python's environment, which has a DOLFINx of its own.

A plain `pip install .` would put the community wheel over that DOLFINx.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import tomllib
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
WHEEL = "dolfinx-solver-real"


def name_of(requirement: str) -> str:
    return re.split(r"[^\w.-]", requirement)[0]


def is_provided(name: str) -> bool:
    """Whether conda or a cluster's modules installed it. DOLFINx may be built against that very version."""
    try:
        package = metadata.distribution(name)
    except metadata.PackageNotFoundError:
        return False
    by_pip = (package.read_text("INSTALLER") or "").strip() == "pip"
    return not (by_pip and Path(str(package.locate_file(""))).is_relative_to(sys.prefix))


def requirements(extras: list[str]) -> list[str]:
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    optional = [line for extra in extras for line in project["optional-dependencies"][extra]]
    return [line for line in [*project["dependencies"], *optional] if name_of(line) != WHEEL]


def constraints() -> list[str]:
    lines = (CHECKOUT / "constraints.txt").read_text(encoding="utf-8").splitlines()
    return [line for line in lines if name_of(line) and not is_provided(name_of(line))]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options are passed on to pip.")
    parser.add_argument("--editable", action="store_true", help="run the code from the checkout")
    parser.add_argument("--extra", action="append", default=[], choices=["test", "docs", "benchmark"])
    options, others = parser.parse_known_args()
    if find_spec("dolfinx") is None:
        sys.exit(f"{sys.executable} has no DOLFINx. Activate the environment or load the modules that do.")
    pip = [sys.executable, "-m", "pip", "install", "--prefer-binary", *others]
    with tempfile.TemporaryDirectory() as folder:
        (pins := Path(folder, "constraints.txt")).write_text("\n".join(constraints()))
        status = subprocess.call([*pip, "--constraint", str(pins), *requirements(options.extra)])
    return status or subprocess.call([*pip, "--no-deps", *["--editable"] * options.editable, str(CHECKOUT)])


if __name__ == "__main__":
    sys.exit(main())
