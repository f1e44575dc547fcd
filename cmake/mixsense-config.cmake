# Defines mixsense::client (talks to a server), mixsense::formats (reads files) and
# mixsense::solver (fits in process).
include(CMakeFindDependencyMacro)
find_dependency(absl)
find_dependency(Eigen3 3.4 NO_MODULE)
find_dependency(TBB)
find_dependency(PkgConfig)
pkg_check_modules(hwy REQUIRED IMPORTED_TARGET libhwy)
pkg_check_modules(grpc REQUIRED IMPORTED_TARGET grpc++ protobuf)
pkg_check_modules(file_formats REQUIRED IMPORTED_TARGET pugixml uchardet zlib)

include(${CMAKE_CURRENT_LIST_DIR}/mixsense-targets.cmake)
