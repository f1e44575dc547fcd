cmake_minimum_required(VERSION 3.25)
project(mixsense VERSION 0.2.0 LANGUAGES CXX)

option(MIXSENSE_MPI "Build the module for several ranks, if Open MPI is installed" ON)
option(MIXSENSE_TESTS "Build the tests, studies and benchmarks" ON)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()

find_package(PkgConfig REQUIRED)
find_package(Threads REQUIRED)
find_package(absl REQUIRED)
include(cmake/targets.cmake)
include(cmake/static_link.cmake)
include(cmake/thread_sanitizer.cmake)

add_subdirectory(core)
add_subdirectory(proto)
add_subdirectory(server)
add_subdirectory(client)

# These also go into the shared library behind the Python package.
set_target_properties(core_kernels core_algebra core_samples core_model core_moments core_solver
                      proto_generated proto_conversion client_formats client_cpp machine
                      PROPERTIES POSITION_INDEPENDENT_CODE ON)

include(cmake/install.cmake)

if(MIXSENSE_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
