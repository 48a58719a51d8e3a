# conda env create -f environment.yml, from the repository's root.
# dolfinx comes from conda-forge, so the fenics extra is left out.
name: fenicsplas
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - petsc4py
  - mpich
  - python-gmsh>=4.13
  - h5py
  - numba
  - scipy
  - matplotlib-base
  - pyvista
  - scikit-image
  - scikit-learn
  - pip
  - pip:
      - .[plot,gp,formats]
