# The libraries that batchprox is built on.

find_package(Threads REQUIRED)

batchprox_require(hwy MINIMUM 1.0 TARGET hwy::hwy APT libhwy-dev CONDA libhwy
  URL https://github.com/google/highway/archive/refs/tags/1.2.0.tar.gz
  OPTIONS HWY_ENABLE_TESTS=OFF HWY_ENABLE_EXAMPLES=OFF)
batchprox_require(TBB TARGET TBB::tbb APT libtbb-dev CONDA tbb-devel
  URL https://github.com/uxlfoundation/oneTBB/archive/refs/tags/v2022.1.0.tar.gz
  OPTIONS BUILD_SHARED_LIBS=ON TBB_TEST=OFF TBB_STRICT=OFF TBBMALLOC_BUILD=OFF)

# What the library itself links. The rest serves the file readers and the command line.
set(BATCHPROX_LIBRARIES hwy::hwy hwy::hwy_contrib TBB::tbb Threads::Threads)

if(BATCHPROX_CLI OR BATCHPROX_PYTHON)
  batchprox_require(fmt TARGET fmt::fmt APT libfmt-dev CONDA fmt
    URL https://github.com/fmtlib/fmt/archive/refs/tags/11.2.0.tar.gz)
  batchprox_require(FastFloat TARGET FastFloat::fast_float APT libfast-float-dev CONDA fast_float
    URL https://github.com/fastfloat/fast_float/archive/refs/tags/v8.0.2.tar.gz)
  batchprox_require(ZLIB TARGET ZLIB::ZLIB APT zlib1g-dev CONDA zlib
    URL https://github.com/madler/zlib/archive/refs/tags/v1.3.1.tar.gz
    OPTIONS ZLIB_BUILD_EXAMPLES=OFF SKIP_INSTALL_ALL=ON)
  # zlib's own build does not give its target the name that an installed one has.
  if(NOT TARGET ZLIB::ZLIB)
    add_library(ZLIB::ZLIB ALIAS zlibstatic)
  endif()
  batchprox_require(nlohmann_json TARGET nlohmann_json::nlohmann_json
    APT nlohmann-json3-dev CONDA nlohmann_json
    URL https://github.com/nlohmann/json/archive/refs/tags/v3.12.0.tar.gz)
endif()

if(BATCHPROX_CLI)
  batchprox_require(CLI11 TARGET CLI11::CLI11 APT libcli11-dev CONDA cli11
    URL https://github.com/CLIUtils/CLI11/archive/refs/tags/v2.5.0.tar.gz)
endif()
