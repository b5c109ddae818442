# The same pinned packages as `make install`, inside a conda environment.
name: fairfunnel
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.lock
      - -e .
