cmake_minimum_required(VERSION 3.18)
file(STRINGS python/blindmimo/__init__.py version_line REGEX "^__version__")
string(REGEX MATCH "[0-9.]+" version "${version_line}")
project(gr-blindmimo VERSION ${version} LANGUAGES CXX)

option(BLINDMIMO_WERROR "Treat compiler warnings as errors" OFF)

if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

include(cmake/Dependencies.cmake)
add_subdirectory(lib)

install(DIRECTORY python/ DESTINATION ${BLINDMIMO_PYTHON_DIR}
        FILES_MATCHING PATTERN "*.py" PATTERN "py.typed" PATTERN "__pycache__" EXCLUDE)
install(DIRECTORY grc/ DESTINATION ${BLINDMIMO_GRC_DIR} FILES_MATCHING PATTERN "*.yml")
