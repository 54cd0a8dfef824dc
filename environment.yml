# For clusters, macOS and ARM, where pip has no DOLFINx. UNTESTED: see docs/install.md.
#   conda env create --file environment.yml
#   conda activate epifield
#   python -m pip install --no-deps .
name: epifield
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - fenics-dolfinx=0.11
  - mpich
  - petsc=*=real*
  - petsc4py
  - slepc4py
  - c-compiler
  - arviz-stats
  - charset-normalizer
  - h5netcdf
  - h5py
  - matplotlib-base
  - meshio=5.3.5
  - numpy>=2
  - openpyxl
  - pandas
  - pillow
  - platformdirs
  - pydantic>=2
  - pyogrio
  - pyproj
  - python-dateutil
  - python-gmsh>=4.15
  - pyvista
  - rasterio
  - rich
  - scipy
  - shapely>=2.2
  - geos>=3.14
  - threadpoolctl
  - tomli-w
  - xarray
  - pip
  - pip:
      - epiweeks
      - mici
