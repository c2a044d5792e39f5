# PYTHON=... names the interpreter for .venv; by default one that fits is found.
BIN := .venv/bin
# Test files that run side by side. Many tests wait for a server, so one more than the cores.
JOBS ?= 3
# OpenBLAS's idle threads would spin, on cores that the other tests need.
PYTEST := OPENBLAS_THREAD_TIMEOUT=4 $(BIN)/pytest -n $(JOBS) --dist loadfile --no-loadscope-reorder
C_FILES := $(wildcard solvers/snfp/_machine/c/*.[ch] solvers/snfp/_machine/c/*/*.c)
INSTALLED := .venv/pyvenv.cfg pyproject.toml setup.py constraints.txt $(C_FILES)

.PHONY: serve check test lint stubs check-image always

serve: .venv/.runtime
	$(BIN)/snfp serve $(ARGS)

check: lint
	$(PYTEST) --quick $(ARGS)

test: lint
	$(PYTEST) --durations 15 $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python .ci/lint-c.py

stubs: .venv/.dev
	$(BIN)/python -m grpc_tools.protoc -I proto --python_out=proto --pyi_out=proto \
		--grpc_python_out=proto proto/snfp_proto/v1/beamforming.proto

check-image:
	deploy/check-image.sh

# Checked every time, and rewritten only when the environment is made anew.
.venv/pyvenv.cfg: always
	@sh deploy/make-venv.sh "$(PYTHON)"

.venv/.runtime: $(INSTALLED)
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

# Each install builds the C, so this one stands for both.
.venv/.dev: $(INSTALLED)
	$(BIN)/pip install --quiet -c constraints.txt -e ".[dev]"
	touch .venv/.runtime $@
