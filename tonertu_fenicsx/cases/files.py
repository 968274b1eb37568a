"""Finding and reading case files, and the `key=value` changes of the command line."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from ..support.errors import InputError, suggest
from ..support.text import read_text
from ..surfaces.cad.scripts import builtin_scripts

MAX_BYTES = 2**20
MAX_NESTING = 100


def builtin_cases() -> dict[str, Path]:
    return {path.stem: path for path in sorted((Path(__file__).parent / "builtin").glob("*.toml"))}


def read_tables(source: str | os.PathLike[str]) -> dict[str, Any]:
    """The tables of a case file or a built-in case, or those that run a surface file with the defaults."""
    path, builtin = Path(source), builtin_cases()
    if not os.path.isfile(path):
        if str(source) in builtin:
            path = builtin[str(source)]
        elif str(source) in builtin_scripts():
            return {"geometry": {"name": str(source)}}
        elif not path.suffix and len(path.parts) <= 1:
            hint = suggest(str(source), builtin | builtin_scripts())
            raise InputError(f"There is no file or built-in case '{source}'. {hint}")
    if not _is_case_file(path):
        return {"geometry": {"file": str(path.absolute())}}
    text = read_text(path, MAX_BYTES)
    try:
        tables = _parse(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"'{path}' is not valid TOML: {error}.{_hint(text, str(error))}") from None
    for table, key in (("geometry", "file"), ("initial", "run")):
        if isinstance(tables.get(table), dict) and isinstance(name := tables[table].get(key), str):
            tables[table][key] = _absolute(name, path.parent)
    return tables


def set_key(tables: dict[str, Any], key: str, value: Any) -> None:
    """Change one dotted key. A path given this way is relative to the working folder."""
    *parents, last = key.split(".")
    if not parents or not all((*parents, last)) or len(parents) > 2 + (parents[0] == "fields"):
        raise InputError(f"'{key}' is not a case key. Name the table too, as in model.sigma.")
    table = tables
    for parent in parents:
        if isinstance(table.get(parent), str) and parents[0] == "boundary":
            table[parent] = {"type": table[parent]}
        table = table.setdefault(parent, {})
        if not isinstance(table, dict):
            raise InputError(f"Cannot set '{key}', because '{parent}' is not a table.")
    if key in ("geometry.file", "initial.run") and isinstance(value, str | os.PathLike):
        value = _absolute(os.fspath(value), Path())
    # These keys exclude each other, so setting one is meant to replace the other.
    rivals = {
        "geometry.file": ["name"],
        "geometry.name": ["file"],
        "initial.run": ["density", "velocity", "correlation"],
    }
    for rival in rivals.get(key, []):
        table.pop(rival, None)
    table[last] = value


def parse_changes(assignments: list[str]) -> dict[str, Any]:
    return {key: parse_value(text) for key, text in map(split_assignment, assignments)}


def split_assignment(assignment: str) -> tuple[str, str]:
    key, equals, text = assignment.partition("=")
    if not equals or not text.strip():
        raise InputError(f"'{assignment}' should have the form table.key=value, as in model.sigma=5.")
    return key.strip(), text.strip()


def parse_value(text: str) -> Any:
    """A TOML value; anything else is a number as people type it, a list of words, or plain text."""
    try:
        (value,) = _parse(f"value = {text}").values()
        return value
    except ValueError:
        pass
    try:
        return float(text)
    except ValueError:
        # A shell has usually eaten the quotes around a list's formulas.
        return (
            [parse_value(part) for part in split_list(text[1:-1])]
            if re.fullmatch(r"\[[^[]*]", text)
            else text
        )


def split_list(text: str) -> list[str]:
    """Split at the commas that are outside all brackets."""
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        if character == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts]


def _parse(text: str) -> dict[str, Any]:
    try:
        # A dotted key nests without recursion, and costs the parser quadratic time.
        if not re.search(rf"(?:\. *+[\w\"'-]++ *+){{{MAX_NESTING}}}", text):
            return tomllib.loads(text)
    except RecursionError:
        pass
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:
        raise InputError("The case holds a number with too many digits. Shorten it.") from None
    raise InputError(f"The case is nested more than {MAX_NESTING} levels deep. Flatten it.")


def _is_case_file(path: Path) -> bool:
    # Editors add .txt to a name that they do not know.
    return not path.suffix or ".toml" in (suffix.lower() for suffix in path.suffixes[-2:])


def _absolute(name: str, folder: Path) -> str:
    path = folder / os.path.expanduser(name)
    from_windows = folder / name.replace("\\", "/")
    return os.path.abspath(
        from_windows if not os.path.exists(path) and os.path.exists(from_windows) else path
    )


def _hint(text: str, message: str) -> str:
    """The line at fault, and the likeliest cause."""
    found = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(found[1]) - 1].strip() if found else text.strip().rpartition("\n")[2]
    causes = (
        ("[\u00a0\u2212]", "Retype its spaces and minus signs."),
        ("[\u2018\u2019\u201c\u201d]", "Use straight quotes."),
        (r"=\s*-?\d+,\d", "Write decimals with a point."),
        (r"\\", "Write paths with forward slashes."),
        (r"=\s*[A-Za-z]", "Put text and formulas in quotes."),
    )
    return f" The line is {line!r:.80}. " + next(
        (fix for sign, fix in causes if re.search(sign, line)), "Correct it."
    )
