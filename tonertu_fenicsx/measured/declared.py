"""The further fields that a case declares, and the columns of the data that are to hold them."""

from collections.abc import Mapping, Sequence

from ..cases.case import Case, settings_of
from ..physics.fields import check_field_names
from ..support.errors import InputError, suggest
from ..support.wording import option
from .readers.roles import ROLES, role_like
from .rows import FIELD, Rows


def with_named_fields(case: Case, columns: Mapping[str, str]) -> Case:
    """A case that is made from the data declares whatever `columns` names beside the roles."""
    known = list(settings_of(case).fields)
    named = [key for key, wanted in columns.items() if key not in (*ROLES, *known) and wanted != "none"]
    for key in named:
        if role := role_like(key):
            raise InputError(
                f"{option('columns')} has no role '{key}'. Did you mean '{role}'? For a further field of "
                f"that name, give {option('columns', {FIELD + key: columns[key]})}."
            )
    added = [name for name in dict.fromkeys(key.removeprefix(FIELD) for key in named) if name not in known]
    if not added:
        return case
    check_field_names([*known, *added])
    return case.changed({f"{FIELD}{name}.carried": False for name in added})


def roles_asked(columns: Mapping[str, str], fields: Sequence[str]) -> dict[str, str]:
    """The user's `columns` with a role for each field, which is blank if it goes by its own name."""
    given = {FIELD + name: "" for name in fields}
    for key, wanted in columns.items():
        role = key if key in ROLES else FIELD + key.removeprefix(FIELD)
        if role not in (*ROLES, *given):
            name = key.removeprefix(FIELD)
            raise InputError(
                f"{option('columns')} has no role '{key}'. {suggest(name, [*ROLES, *fields])} "
                f"A further field needs a table [fields.{name}] in the case."
            )
        given[role] = wanted
    return given


def account_for_fields(recordings: Sequence[Rows], given: Mapping[str, str]) -> None:
    """A field may be missing from some recordings, but a column that the user names must be in one."""
    for role, wanted in given.items():
        if not role.startswith(FIELD) or wanted == "none":
            continue
        name, lacking = role.removeprefix(FIELD), [rows for rows in recordings if role not in rows.columns]
        if wanted and len(lacking) == len(recordings):
            headings = lacking[0].headings
            advice = suggest(wanted, headings) if headings else "Give a table with a row for each point."
            raise InputError(f"'{lacking[0].name}': There is no column '{wanted}' for {name}. {advice}"[:300])
        for rows in lacking:
            example = option("columns", {role if name in ROLES else name: "NAME"})
            rows.notes.append(f"The data have no column for the field {name}. {example} names one.")
