# What ./run installs. With conda alone: conda env create -f environment.yml, and then pip install .
name: pann-fem
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - mpich
  - c-compiler
  - fortran-compiler
  - pytorch-cpu
  - python-gmsh
  - vtk-base
  - numpy
  - scipy>=1.16
  - matplotlib-base
  - pillow
  - openpyxl
  - meshio
  - h5py
  - chardet>=7.2
  - tqdm
  - threadpoolctl
  - pydantic>=2.7
  - jinja2>=3.1
  - psutil>=7.2
  - pytest
  - pytest-xdist
  - hypothesis
  - ruff
  - mypy
  - mkdocs<2
  - mkdocs-material
  - mkdocstrings-python
  - hatchling
  - pip
  - pip:
      # 1.6.1 holds AVX-512 code, and dies on processors without it.
      - ipctk==1.6.0
