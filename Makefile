export PATH := $(CURDIR)/.venv/bin:$(PATH)
export OMP_NUM_THREADS ?= 1
export OPENBLAS_NUM_THREADS ?= 1
SIZE ?= quick
# Files go to the workers whole, so that they share their oracles, in the order of tests/conftest.py.
ON_TWO_WORKERS = pytest -q -n 2 --dist loadfile --no-loadscope-reorder

.PHONY: demo check test test-one-rank lint docs bench accuracy image-test

demo: .venv/.fenics ## The life of a porous specimen, on two ranks
	mpirun -n 2 fenicsplas run geometries/porous_specimen.toml -o out/porous

check: lint ## Lint, and a minute of the tests, with one small mesh through each method
	$(ON_TWO_WORKERS) -m quick

test: .venv/.dev ## Lint and every test on one rank, then on two those that can differ there
	$(MAKE) --no-print-directory --jobs 2 lint test-one-rank
	pytest -q -m ranks
	mpirun -n 2 python -m mpi4py -m pytest -q -x -m parallel -p no:cacheprovider

test-one-rank: .venv/.dev
	$(ON_TWO_WORKERS) -m "not ranks and not only_parallel"

lint: .venv/.dev ## Style, format, types and import layers
	ruff check .
	ruff format --check .
	mypy
	lint-imports --no-logo

docs: .venv/.docs ## The manual as a site, with the API reference and the gallery
	python scripts/build_docs.py

bench: .venv/.dev ## Speed and memory beside the peers; SIZE=paper for the paper's size
	python -m benchmarks.speed $(SIZE)

accuracy: .venv/.dev ## The paper's study and all methods; SIZE=full for 50,000 cells and more
	python -m benchmarks.accuracy $(if $(filter-out quick,$(SIZE)),--full --figures docs/images)

image-test: ## Build the container with buildah, and run the demo in it; needs root
	bash docker/test.sh

.venv/.%: pyproject.toml scripts/setup.sh
	bash scripts/setup.sh $*
	touch $@
