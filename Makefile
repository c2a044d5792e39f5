PYTHON ?= python3
BIN := .venv/bin

.PHONY: serve test lint stubs check-image

serve: .venv/.runtime
	$(BIN)/snfp serve $(ARGS)

test: lint
	$(BIN)/pytest $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

stubs: .venv/.dev
	$(BIN)/python -m grpc_tools.protoc -I proto --python_out=proto --pyi_out=proto \
		--grpc_python_out=proto proto/snfp_proto/v1/beamforming.proto

check-image:
	deploy/check-image.sh

.venv/.runtime: pyproject.toml setup.py constraints.txt $(wildcard solvers/snfp/_machine/*/*.[ch])
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

.venv/.dev: .venv/.runtime
	$(BIN)/pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@
