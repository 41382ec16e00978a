add_library(settings INTERFACE)
target_compile_features(settings INTERFACE cxx_std_17)
target_include_directories(settings INTERFACE . ${PROJECT_SOURCE_DIR}/include)
target_link_libraries(settings INTERFACE Eigen3::Eigen Threads::Threads)
# Eigen only sees tiny matrices here. Left scalar, it is also laid out alike in every build.
target_compile_definitions(settings INTERFACE
    EIGEN_DONT_VECTORIZE EIGEN_GEMM_TO_COEFFBASED_THRESHOLD=64)
target_compile_options(settings INTERFACE
    -fno-math-errno $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range> -Wall -Wextra -Wpedantic
    # GCC takes Eigen's reductions over a matrix that might be empty for uninitialised reads.
    $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>
    $<$<BOOL:${BLINDMIMO_WERROR}>:-Werror>)
# Parsing these takes longer than compiling most files.
target_precompile_headers(settings INTERFACE <Eigen/Core> <Eigen/Cholesky> <random>)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)

add_library(scalar OBJECT
    access/acquisition.cc access/cancellation.cc access/combiner.cc access/following.cc
    access/packet_code.cc access/recognition.cc access/segments.cc access/stream.cc
    access/window.cc
    decode.cc
    detect/known_channel.cc
    equalize/linear.cc equalize/noise.cc equalize/openings.cc equalize/relock.cc
    estimate/cfo_model.cc estimate/em.cc estimate/fading_model.cc estimate/rounding.cc
    estimate/search.cc estimate/track.cc
    init/cfo_initializer.cc init/fading_initializer.cc init/fast_ica.cc init/grid_lock.cc
    init/ica.cc init/perturber.cc init/static_initializer.cc
    model/covariance.cc model/labelling.cc model/matrix.cc model/projection.cc model/rows.cc
    ofdm/slips.cc
    sync/carrier.cc sync/shared_cfo.cc sync/spectral_line.cc
    sync/mth_power.cc sync/ripples.cc sync/timing_error.cc
    validate/ambiguity.cc validate/fit_tests.cc validate/rounding_test.cc
    validate/symbol_tests.cc)
target_link_libraries(scalar PRIVATE settings)

add_library(bindings OBJECT
    python/access.cc python/acquisition.cc python/batch.cc python/decoding.cc python/front_end.cc
    python/bursts.cc python/estimators.cc python/linear.cc
    python/model.cc python/module.cc python/ofdm.cc python/spectra.cc python/tracking.cc)
target_link_libraries(bindings PRIVATE settings pybind11::module)
# As one file, pybind11's templates are compiled once. complex_algebra's names clash with others.
set_target_properties(bindings PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
set_source_files_properties(python/access.cc python/estimators.cc
    PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)

# One module for each instruction set; Python imports the best that the processor has.
# Whole modules keep the linker from mixing code of different sets.
function(add_kernels name)
    add_library(simd_${name} OBJECT
        access/signals.cc
        detect/max_log.cc detect/nearest.cc detect/posterior.cc detect/sign_table.cc
        detect/triangle.cc
        equalize/algebra.cc equalize/canceller.cc equalize/carrier.cc equalize/channel.cc
        equalize/decisions.cc equalize/extraction.cc equalize/fir.cc equalize/queues.cc
        equalize/sampler.cc equalize/tracker.cc
        fec/convolutional.cc
        init/parallelepiped.cc
        ofdm/acquisition.cc ofdm/answer.cc ofdm/fit.cc ofdm/posterior.cc ofdm/prefix.cc
        ofdm/smoothing.cc ofdm/statuses.cc ofdm/symbols.cc ofdm/tone_matrix.cc ofdm/windows.cc
        separate/beams.cc separate/bursts.cc separate/merge.cc separate/partition.cc separate/refine.cc
        separate/sums.cc separate/tracker.cc separate/untangle.cc separate/whitening.cc
        separate/background.cc separate/cell_model.cc separate/spectra.cc separate/step_finder.cc separate/stft.cc
        simd/fft.cc simd/row_ops.cc simd/small_matrix.cc simd/spectrum.cc simd/stream_ops.cc
        sync/conditioner.cc sync/dc_estimator.cc sync/matched_filter.cc sync/phase_track.cc
        sync/symbol_clock.cc)
    target_link_libraries(simd_${name} PRIVATE settings)
    target_compile_options(simd_${name} PRIVATE ${ARGN})
    Python_add_library(kernels_${name} MODULE WITH_SOABI)
    target_link_libraries(kernels_${name} PRIVATE scalar bindings simd_${name} Threads::Threads)
    set_target_properties(kernels_${name} PROPERTIES
        OUTPUT_NAME kernels LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/native/${name})
    install(TARGETS kernels_${name} DESTINATION ${BLINDMIMO_PYTHON_DIR}/blindmimo/native/${name})
endfunction()

add_kernels(baseline)
if(BLINDMIMO_WIDE_VECTORS AND CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
    add_kernels(avx2 -mavx2 -mfma)
    add_kernels(avx512 -mavx2 -mfma -mavx512f -mavx512vl -mavx512dq -mavx512bw)
endif()
