# Python, with all that the package, its checks and its tests need.
name: rdcds
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - numpy
  - botocore
  - pip
  - hatchling
  - python-build
  - pytest
  - ruff
  - mypy
  - botocore-stubs
