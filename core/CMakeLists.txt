find_package(Eigen3 3.4 REQUIRED NO_MODULE)
find_package(TBB REQUIRED)
pkg_check_modules(hwy REQUIRED IMPORTED_TARGET libhwy)

mixsense_library(core_kernels FOLDER kernels DEPS PkgConfig::hwy)
mixsense_library(core_algebra FOLDER algebra DEPS core_kernels Eigen3::Eigen)
mixsense_library(core_samples FOLDER samples DEPS core_algebra TBB::tbb absl::statusor absl::strings
                 absl::str_format)
mixsense_library(core_model FOLDER model DEPS core_samples)
mixsense_library(core_moments FOLDER moments DEPS core_samples)
mixsense_library(core_simulate FOLDER simulate DEPS core_model)
mixsense_library(core_solver FOLDER solver DEPS core_model core_moments)
file(GLOB methods CONFIGURE_DEPENDS solver/paper/*.cc solver/automatic/*.cc)
target_sources(core_solver PRIVATE ${methods})
