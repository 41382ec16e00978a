# Lets build folders share compiled kernels. Only the bindings depend on which Python it is.

find_program(CCACHE_PROGRAM ccache)
if(BLINDMIMO_CCACHE AND CCACHE_PROGRAM AND NOT CMAKE_CXX_COMPILER_LAUNCHER)
    set(CMAKE_CXX_COMPILER_LAUNCHER ${CMAKE_COMMAND} -E env
        # Each command names a precompiled header in the build folder. This makes that path relative.
        CCACHE_BASEDIR=${PROJECT_BINARY_DIR}
        # Without these, ccache passes over all that uses such a header.
        CCACHE_SLOPPINESS=pch_defines,time_macros
        ${CCACHE_PROGRAM})
endif()
