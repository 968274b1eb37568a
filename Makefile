.PHONY: install demo test

# Set up .venv. To choose the interpreter: make install PYTHON=/path/to/python3.13
install:
	@bash scripts/install.sh

demo: install
	@bash scripts/demo.sh

# The environment's mpirun must come before the system's, which may belong to another MPI.
test: install
	PATH="$$PWD/.venv/bin:$$PATH" pytest -n 2
