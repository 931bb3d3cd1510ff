# The libraries that batchprox is built on.

find_package(Threads REQUIRED)

batchprox_require(hwy MINIMUM 1.0 TARGET hwy::hwy APT libhwy-dev CONDA libhwy
  URL https://github.com/google/highway/archive/refs/tags/1.2.0.tar.gz
  SHA256 7e0be78b8318e8bdbf6fa545d2ecb4c90f947df03f7aadc42c1967f019e63343
  OPTIONS HWY_ENABLE_TESTS=OFF HWY_ENABLE_EXAMPLES=OFF INSTALLED)
batchprox_alias(hwy::hwy hwy)
batchprox_alias(hwy::hwy_contrib hwy_contrib)
batchprox_require(TBB MINIMUM 2021 TARGET TBB::tbb APT libtbb-dev CONDA tbb-devel
  URL https://github.com/uxlfoundation/oneTBB/archive/refs/tags/v2022.1.0.tar.gz
  SHA256 ed067603ece0dc832d2881ba5c516625ac2522c665d95f767ef6304e34f961b5
  OPTIONS TBB_TEST=OFF TBB_STRICT=OFF TBB_ENABLE_IPO=OFF TBBMALLOC_BUILD=OFF
    TBB_DISABLE_HWLOC_AUTOMATIC_SEARCH=ON INSTALLED)

# What the library itself links. The rest serves the file readers and the command line.
set(BATCHPROX_LIBRARIES hwy::hwy hwy::hwy_contrib TBB::tbb Threads::Threads)

if(BATCHPROX_CLI OR BATCHPROX_PYTHON)
  batchprox_require(fmt MINIMUM 9 TARGET fmt::fmt APT libfmt-dev CONDA fmt
    URL https://github.com/fmtlib/fmt/archive/refs/tags/12.1.0.tar.gz
    SHA256 ea7de4299689e12b6dddd392f9896f08fb0777ac7168897a244a6d6085043fea)
  batchprox_require(FastFloat TARGET FastFloat::fast_float APT libfast-float-dev CONDA fast_float
    URL https://github.com/fastfloat/fast_float/archive/refs/tags/v8.0.0.tar.gz
    SHA256 f312f2dc34c61e665f4b132c0307d6f70ad9420185fa831911bc24408acf625d)
  batchprox_require(ZLIB TARGET ZLIB::ZLIB APT zlib1g-dev CONDA zlib
    URL https://github.com/madler/zlib/archive/refs/tags/v1.3.1.tar.gz
    SHA256 17e88863f3600672ab49182f217281b6fc4d3c762bde361935e436a95214d05c
    OPTIONS ZLIB_BUILD_EXAMPLES=OFF SKIP_INSTALL_ALL=ON)
  batchprox_alias(ZLIB::ZLIB zlibstatic)
  batchprox_require(nlohmann_json TARGET nlohmann_json::nlohmann_json
    APT nlohmann-json3-dev CONDA nlohmann_json
    URL https://github.com/nlohmann/json/archive/refs/tags/v3.11.3.tar.gz
    SHA256 0d8ef5af7f9794e3263480193c491549b2ba6cc74bb018906202ada498a79406)
endif()

if(BATCHPROX_CLI)
  batchprox_require(CLI11 TARGET CLI11::CLI11 APT libcli11-dev CONDA cli11
    URL https://github.com/CLIUtils/CLI11/archive/refs/tags/v2.5.0.tar.gz
    SHA256 17e02b4cddc2fa348e5dbdbb582c59a3486fa2b2433e70a0c3bacb871334fd55)
endif()
