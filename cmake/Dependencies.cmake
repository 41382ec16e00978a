# Finds Python, pybind11 and Eigen, and settles where things are installed.

# GNU Radio belongs to one Python, which need not be the first on PATH.
if(NOT Python_EXECUTABLE)
    execute_process(COMMAND sh ${PROJECT_SOURCE_DIR}/scripts/gnuradio-python
                    OUTPUT_VARIABLE gnuradio_python OUTPUT_STRIP_TRAILING_WHITESPACE)
    if(gnuradio_python)
        set(Python_EXECUTABLE ${gnuradio_python} CACHE FILEPATH "The Python to build for")
    else()
        message(WARNING "No Python here imports GNU Radio, so only the library will work. "
                        "Install GNU Radio, or name its Python with -DPython_EXECUTABLE=PATH.")
    endif()
endif()
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)

function(ask_python result code)
    execute_process(COMMAND ${Python_EXECUTABLE} -c "${code}" ${ARGN} ERROR_QUIET
                    OUTPUT_VARIABLE answer OUTPUT_STRIP_TRAILING_WHITESPACE)
    set(${result} "${answer}" PARENT_SCOPE)
endfunction()

# pip brings both as Python packages; a distribution has them in the usual places.
ask_python(pybind11_hint "import pybind11; print(pybind11.get_cmake_dir())")
ask_python(eigen_hint "
from importlib.metadata import distribution
print(distribution('cmeel-eigen').locate_file('cmeel.prefix'))")
find_package(pybind11 2.9 CONFIG HINTS ${pybind11_hint})
find_package(Eigen3 CONFIG HINTS ${eigen_hint})  # asking for 3.4 would rule out 5
if(NOT pybind11_FOUND OR NOT Eigen3_FOUND OR Eigen3_VERSION VERSION_LESS 3.4)
    message(FATAL_ERROR "pybind11 and Eigen 3.4 or later are needed. On Debian or Ubuntu: "
                        "sudo apt install pybind11-dev libeigen3-dev")
endif()
ask_python(numpy_version "import numpy; print(numpy.__version__)")
if(numpy_version VERSION_GREATER_EQUAL 2 AND pybind11_VERSION VERSION_LESS 2.12)
    unset(pybind11_DIR CACHE)  # so that the next run looks again
    message(FATAL_ERROR "pybind11 ${pybind11_VERSION} misreads the arrays of NumPy ${numpy_version}. "
                        "Run this, and then CMake again: "
                        "${Python_EXECUTABLE} -m pip install 'pybind11>=2.12'")
endif()
find_package(Threads REQUIRED)

if(SKBUILD)
    set(BLINDMIMO_PYTHON_DIR .)
else()
    # Debian's Python reads dist-packages, so ask it which folder under the prefix it reads.
    ask_python(site_dir "
import os, site, sys
prefix = os.path.abspath(sys.argv[1])
folders = [os.path.relpath(p, prefix) for p in [*site.getsitepackages(), site.getusersitepackages()]]
usual = 'lib/python%d.%d/site-packages' % sys.version_info[:2]
print(next((folder for folder in folders if folder.startswith('lib')), usual))"
               ${CMAKE_INSTALL_PREFIX})
    if(NOT BLINDMIMO_PYTHON_DIR)
        set(BLINDMIMO_PYTHON_DIR ${site_dir})
    endif()
endif()
