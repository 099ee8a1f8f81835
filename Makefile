PYTHON ?= python3
PYTEST = PYTHONDONTWRITEBYTECODE= OMP_WAIT_POLICY=passive .venv-test/bin/python -m pytest -q -n 2

.PHONY: demo test accuracy mutants soak lint

demo: .venv-demo/installed
	PATH="$(CURDIR)/.venv-demo/bin:$$PATH" gravdb demo
	@echo "To have the gravdb command in this shell: . .venv-demo/bin/activate"

test: .venv-test/installed
	$(PYTEST) --dist loadfile --no-loadscope-reorder -m "not accuracy"

accuracy: .venv-test/installed
	$(PYTEST) --dist worksteal -m accuracy

mutants: .venv-test/installed
	.venv-test/bin/python -m tests.mutate

soak: .venv-test/installed
	.venv-test/bin/python -m tests.soak.model
	.venv-test/bin/python -m tests.soak.kills
	.venv-test/bin/python -m tests.soak.fuzz

lint: .venv-test/installed
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy
	.venv-test/bin/lint-imports

.venv-demo/installed: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/python -m pip install -q -e .
	touch $@

.venv-test/installed: pyproject.toml
	$(PYTHON) -m venv .venv-test
	.venv-test/bin/python -m pip install -q -e ".[test,lint]"
	touch $@
