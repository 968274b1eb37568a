.PHONY: install demo docs test test-slow test-all

# The environment's mpirun must come before the system's, which may belong to another MPI.
PYTEST = PATH="$$PWD/.venv/bin:$$PATH" pytest -n 2 --dist worksteal

# Set up .venv. ROUTE=conda or ROUTE=wheel says where DOLFINx comes from: see docs/install.md.
install:
	@bash scripts/install.sh

demo: install
	@bash scripts/demo.sh

docs: install
	.venv/bin/python -m sphinx --quiet --fail-on-warning --fresh-env --conf-dir docs/site --doctree-dir build/doctrees docs build/docs
	@echo "The manual is $$PWD/build/docs/index.html"

test: install
	$(PYTEST)

test-slow: install
	$(PYTEST) -m slow

test-all: install
	$(PYTEST) -m ""
