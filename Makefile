export PATH := $(CURDIR)/.venv/bin:$(PATH)
export OMP_NUM_THREADS ?= 1
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo test lint

demo: .venv/.fenics ## Run the porous specimen on two ranks
	mpirun -n 2 fenicsplas demo porous -o out/porous

test: lint ## Lint, then every test on one rank, then the parallel ones on two
	pytest -q -n 2 --dist loadfile
	mpirun -n 2 python -m mpi4py -m pytest -q -x -m parallel -p no:cacheprovider

lint: .venv/.dev ## Style, format, types and import layers
	ruff check .
	ruff format --check .
	mypy
	lint-imports

.venv/.%: pyproject.toml scripts/setup.sh
	bash scripts/setup.sh $*
	touch $@
