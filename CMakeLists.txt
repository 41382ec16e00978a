cmake_minimum_required(VERSION 3.18)
file(STRINGS python/blindmimo/version.py version_line REGEX "^__version__")
string(REGEX MATCH "[0-9.]+" version "${version_line}")
project(gr-blindmimo VERSION ${version} LANGUAGES CXX)

option(BLINDMIMO_WERROR "Treat compiler warnings as errors" OFF)
option(BLINDMIMO_WIDE_VECTORS "On x86-64, also build kernels for AVX2 and AVX-512" ON)
option(BLINDMIMO_BUNDLE_SIGMF "Fetch a private copy of the sigmf package with pip" ON)
option(BLINDMIMO_CCACHE "Compile through ccache, if it is installed" ON)

if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

include(cmake/Dependencies.cmake)
include(cmake/Ccache.cmake)
add_subdirectory(lib)

# NumPy may be upgraded after the build, so the package checks this at import too.
set(version_file ${PROJECT_BINARY_DIR}/native/baseline/pybind11-version.txt)
file(WRITE ${version_file} "${pybind11_VERSION}\n")
install(FILES ${version_file} DESTINATION ${BLINDMIMO_PYTHON_DIR}/blindmimo/native/baseline)

install(DIRECTORY python/ DESTINATION ${BLINDMIMO_PYTHON_DIR}
        FILES_MATCHING PATTERN "*.py" PATTERN "*.pyi" PATTERN "py.typed" PATTERN "__pycache__" EXCLUDE)
# This copy is for `blindmimo grc` and `blindmimo doctor`.
install(DIRECTORY grc/ DESTINATION ${BLINDMIMO_PYTHON_DIR}/blindmimo/grc)
if(NOT SKBUILD)
    include(cmake/SystemInstall.cmake)
endif()
