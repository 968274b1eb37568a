"""`python -m tonertu_fenicsx` is the `tonertu` command."""

from .cli import main

raise SystemExit(main())
