# Each target makes its own virtual environment, and remakes it when the dependencies change.
PYTHON ?= python3

.PHONY: demo test coverage bench lint docs deb deb-test clean

demo: .venv-demo/installed
	.venv-demo/bin/stillwell demo $(ARGS)

# More workers than a small machine has cores: most of the time goes in waiting for daemons.
test: .venv-test/installed
	.venv-test/bin/pytest -n 4 --dist worksteal $(ARGS)

# Compiled code cannot be traced, so the kernel is interpreted wherever a test allows it.
coverage: .venv-test/installed
	.venv-test/bin/coverage erase
	STILLWELL_KERNEL=interpreted .venv-test/bin/coverage run -m pytest -n 2 --dist worksteal -m "not compiled" $(ARGS)
	.venv-test/bin/coverage combine --quiet
	.venv-test/bin/coverage report

bench: .venv-test/installed
	.venv-test/bin/python -m benchmarks $(ARGS)

lint: .venv-lint/installed
	.venv-lint/bin/ruff check .
	.venv-lint/bin/ruff format --check .
	.venv-lint/bin/mypy
	.venv-lint/bin/lint-imports

docs: .venv-test/installed
	.venv-test/bin/python docs/make_reference.py

# For one machine only: make deb ARGS=arm64
deb: .venv-deb/installed
	.venv-deb/bin/python -m deploy.debian.build $(ARGS)

# As root, after `make deb`. docs/installing.md says what it needs.
deb-test: .venv-test/installed
	.venv-test/bin/pytest deploy/trials --timeout 3600 --verbose $(ARGS)

clean:
	rm -rf .venv-* dist

.PRECIOUS: .venv-%/installed
.venv-%/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Stillwell needs Python 3.11 or later: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[$*]'
	touch $@
