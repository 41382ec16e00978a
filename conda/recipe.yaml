# For rattler-build. docs/install.md has the commands.
context:
  version: 0.3.0  # the tests below compare it with the package's

package:
  name: gr-blindmimo
  version: ${{ version }}

source:
  path: ..

build:
  skip: not linux
  script:
    # conda-forge has no sigmf, so CMake fetches a private copy with pip.
    - unset PIP_NO_INDEX
    - cmake -G Ninja -B build-conda ${CMAKE_ARGS} -DCMAKE_INSTALL_PREFIX="$PREFIX"
      -DPython_EXECUTABLE="$PYTHON" -DBLINDMIMO_CCACHE=OFF
    - test -d build-conda/bundled/sigmf
    - cmake --build build-conda --parallel "$CPU_COUNT"
    - cmake --install build-conda

requirements:
  build:
    - ${{ compiler('cxx') }}
    - ${{ stdlib('c') }}
    - cmake >=3.18
    - ninja
  host:
    - python
    - pip
    - pybind11 >=2.12
    - eigen >=3.4,<6
    - gnuradio-grc >=3.10.12  # not linked: it picks a Python that today's GRC is built for
  run:
    - python
    - gnuradio-core >=3.10
    - gnuradio-grc >=3.10
    - numpy >=1.21.2
    - scipy >=1.8
    - matplotlib-base >=3.5
    - click >=8.0
    - tqdm >=4.57
    - threadpoolctl >=3.1
    - cloudpickle >=2.0
    - jsonschema  # for sigmf
  ignore_run_exports:
    from_package:
      - gnuradio-grc

tests:
  - script:
      - python -c "import blindmimo; assert blindmimo.__version__ == '${{ version }}'"
      - blindmimo doctor

about:
  summary: Decodes MIMO signals with no pilots and no channel knowledge, in GNU Radio and NumPy
  license: GPL-3.0-or-later
  license_file: LICENSE
