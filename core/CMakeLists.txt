find_package(Eigen3 3.4 REQUIRED NO_MODULE)
find_package(TBB REQUIRED)
pkg_check_modules(hwy REQUIRED IMPORTED_TARGET libhwy)

mixsense_library(core_samples FOLDER samples DEPS Eigen3::Eigen TBB::tbb absl::statusor absl::strings
                 absl::str_format)
