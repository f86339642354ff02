# conda env create -f environment.yml && conda activate isac_lib
# The packages come from the same pins as those of .venv, and make uses this environment when active.
name: isac_lib
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.txt
      - -e .[notebooks,dask,dev]
