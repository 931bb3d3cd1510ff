include(FetchContent)

set(BATCHPROX_FETCH ON CACHE STRING "Download libraries: ON for those not installed, ALL or OFF")

# batchprox_require(PACKAGE [MINIMUM version] TARGET target URL archive [SHA256 hash]
#                   [APT package] [CONDA package] [OPTIONS name=value...] [INSTALLED])
#
# Finds an installed library, or else builds the pinned source archive as part of this project, with
# OPTIONS as its CMake settings. TARGET is one that the installed package defines. An INSTALLED
# library is installed along with batchprox, whose users must link it too.
# -DFETCHCONTENT_SOURCE_DIR_<PACKAGE in capitals>=FOLDER names a local copy of the source.
function(batchprox_require package)
  cmake_parse_arguments(PARSE_ARGV 1 arg INSTALLED "MINIMUM;TARGET;URL;SHA256;APT;CONDA" OPTIONS)
  string(TOUPPER ${package} capitals)
  set(local_copy ${FETCHCONTENT_SOURCE_DIR_${capitals}})
  if(NOT TARGET ${arg_TARGET} AND NOT local_copy AND NOT BATCHPROX_FETCH STREQUAL ALL)
    find_package(${package} ${arg_MINIMUM} QUIET GLOBAL)
  endif()
  if(TARGET ${arg_TARGET})
    return()
  endif()

  # FetchContent would stop at a failed download without saying what to do, so this comes first.
  cmake_path(GET arg_URL FILENAME archive)
  set(archive ${PROJECT_BINARY_DIR}/downloads/${package}-${archive})
  if(NOT local_copy AND NOT EXISTS ${archive})
    set(status 1 "BATCHPROX_FETCH is OFF")
    if(BATCHPROX_FETCH)
      message(NOTICE "batchprox: fetching ${package} from ${arg_URL}")
      file(DOWNLOAD ${arg_URL} ${archive}.part STATUS status TLS_VERIFY ON INACTIVITY_TIMEOUT 30)
    endif()
    list(POP_FRONT status failed)
    if(failed)
      set(advice "")
      if(arg_APT)
        string(APPEND advice "  sudo apt-get install ${arg_APT}\n")
      endif()
      if(arg_CONDA)
        string(APPEND advice "  conda install -c conda-forge ${arg_CONDA}\n")
      endif()
      message(FATAL_ERROR "batchprox needs ${package}, which is not installed and could not be "
        "fetched (${status}). Any of these provides it:\n${advice}"
        "  cmake -DFETCHCONTENT_SOURCE_DIR_${capitals}=FOLDER, with ${arg_URL} unpacked there\n")
    endif()
    file(RENAME ${archive}.part ${archive})
  endif()

  # These variables end with the function. The policies let them override the library's options.
  set(CMAKE_POLICY_DEFAULT_CMP0077 NEW)
  set(CMAKE_POLICY_DEFAULT_CMP0126 NEW)
  set(BUILD_SHARED_LIBS OFF)
  set(BUILD_TESTING OFF)
  foreach(setting ${arg_OPTIONS})
    string(REGEX MATCH "^([^=]+)=(.*)$" setting ${setting})
    set(${CMAKE_MATCH_1} ${CMAKE_MATCH_2})
  endforeach()
  if(arg_SHA256)
    set(hash URL_HASH SHA256=${arg_SHA256})
  endif()
  # With a folder that does not exist, this only unpacks. CMake 3.25 has no other way to keep a
  # library's own programs and install rules out of ours.
  FetchContent_Declare(${package} URL ${archive} ${hash} SOURCE_SUBDIR unpack-only)
  FetchContent_MakeAvailable(${package})
  FetchContent_GetProperties(${package} SOURCE_DIR source BINARY_DIR binary)
  set(build_type "$CACHE{CMAKE_BUILD_TYPE}")
  if(arg_INSTALLED AND BATCHPROX_INSTALL)
    add_subdirectory(${source} ${binary} SYSTEM)
  else()
    add_subdirectory(${source} ${binary} SYSTEM EXCLUDE_FROM_ALL)
  endif()
  # oneTBB would choose a build type for a parent project that has none.
  if(DEFINED CACHE{CMAKE_BUILD_TYPE})
    set_property(CACHE CMAKE_BUILD_TYPE PROPERTY VALUE "${build_type}")
  endif()
  set_property(GLOBAL APPEND PROPERTY BATCHPROX_FETCHED ${package})
endfunction()

# Gives a fetched library's target the name that the installed one has.
function(batchprox_alias name target)
  if(NOT TARGET ${name})
    add_library(${name} ALIAS ${target})
  endif()
endfunction()
