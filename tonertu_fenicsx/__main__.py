"""`python -m tonertu_fenicsx` is the `tonertu` command."""

from .cli import command

raise SystemExit(command())
