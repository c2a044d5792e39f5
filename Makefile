# PYTHON=... names the interpreter for .venv; by default one that fits is found.
BIN := .venv/bin
C_FILES := $(wildcard solvers/snfp/_machine/c/*.[ch] solvers/snfp/_machine/c/*/*.c)

.PHONY: serve test lint stubs check-image always

serve: .venv/.runtime
	$(BIN)/snfp serve $(ARGS)

test: lint
	$(BIN)/pytest $(ARGS)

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

.venv/.runtime: .venv/pyvenv.cfg pyproject.toml setup.py constraints.txt $(C_FILES)
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

.venv/.dev: .venv/.runtime
	$(BIN)/pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@
