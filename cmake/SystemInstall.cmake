# What `cmake --install` and the .deb need, and pip brings by itself.

install(DIRECTORY grc/ DESTINATION share/gnuradio/grc/blocks)
install(DIRECTORY examples/ DESTINATION share/gr-blindmimo/examples
        FILES_MATCHING PATTERN "*.grc" PATTERN "*.py" PATTERN "__pycache__" EXCLUDE)
install(FILES LICENSE README.md DESTINATION share/doc/gr-blindmimo)
configure_file(cmake/blindmimo.in bin/blindmimo @ONLY)
install(PROGRAMS ${PROJECT_BINARY_DIR}/bin/blindmimo DESTINATION bin)

set(modules numpy scipy matplotlib click tqdm threadpoolctl cloudpickle jsonschema)
ask_python(missing "
import sys
from importlib.util import find_spec
print(*('python3-' + name for name in sys.argv[1:] if not find_spec(name)))" ${modules})
if(missing)
    message(WARNING "gr-blindmimo needs more modules to run. On Debian or Ubuntu: "
                    "sudo apt install ${missing}")
endif()

# Debian 12 has no sigmf package. This copy is only used if Python finds no other.
set(bundled ${PROJECT_BINARY_DIR}/bundled)
if(BLINDMIMO_BUNDLE_SIGMF)
    foreach(pip "${Python_EXECUTABLE}|-m|pip" pip3)
        string(REPLACE "|" ";" pip ${pip})
        if(NOT EXISTS ${bundled}/sigmf)
            execute_process(COMMAND ${pip} install --quiet --no-deps --no-compile --retries 1
                                    --target ${bundled} "sigmf>=1.2,<2" OUTPUT_QUIET ERROR_QUIET)
        endif()
    endforeach()
    if(EXISTS ${bundled}/sigmf)
        install(DIRECTORY ${bundled} DESTINATION ${BLINDMIMO_PYTHON_DIR}/blindmimo
                PATTERN bin EXCLUDE)
    else()
        message(WARNING "pip could not fetch sigmf, so SigMF files will not open until that is "
                        "installed. To get pip: sudo apt install python3-pip")
    endif()
endif()

install(CODE [[
    if(NOT CMAKE_INSTALL_PREFIX MATCHES "^/usr(/local)?/?$" AND
       NOT EXISTS ${CMAKE_INSTALL_PREFIX}/bin/gnuradio-config-info)
        message(STATUS "For GRC to see the blocks here, run: ${CMAKE_INSTALL_PREFIX}/bin/blindmimo grc")
    endif()
]])

add_custom_target(uninstall COMMAND ${Python_EXECUTABLE} ${PROJECT_SOURCE_DIR}/cmake/uninstall.py
                                    ${PROJECT_BINARY_DIR}/install_manifest.txt)

# The kernels load in one minor version of Python only.
math(EXPR next_minor "${Python_VERSION_MINOR} + 1")
list(TRANSFORM modules PREPEND python3-)
list(JOIN modules ", " module_packages)
set(CPACK_GENERATOR DEB)
set(CPACK_STRIP_FILES ON)
set(CPACK_PACKAGE_CONTACT "The gr-blindmimo maintainers")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "GNU Radio blocks that decode MIMO signals with no pilots")
set(CPACK_PACKAGE_DESCRIPTION "Finds the channel and the symbols together, from the samples alone.")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION hamradio)
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${PROJECT_SOURCE_DIR}/cmake/prerm)
set(CPACK_DEBIAN_PACKAGE_DEPENDS "libc6, libstdc++6, gnuradio (>= 3.10), ${module_packages}, \
python3 (>= 3.${Python_VERSION_MINOR}), python3 (<< 3.${next_minor})")
include(CPack)
