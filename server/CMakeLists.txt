find_package(spdlog REQUIRED)
find_package(CLI11 REQUIRED)
find_package(TBB REQUIRED)
pkg_check_modules(storage REQUIRED IMPORTED_TARGET sqlite3 libxxhash)
pkg_check_modules(crypto REQUIRED IMPORTED_TARGET libcrypto)
pkg_check_modules(web REQUIRED IMPORTED_TARGET cpp-httplib libssl prometheus-cpp-core)
find_library(GRPC_REFLECTION grpc++_reflection REQUIRED)

# The command uses these three too.
add_subdirectory(machine)
add_subdirectory(pictures)
add_subdirectory(ranks)

mixsense_library(server_log FOLDER log DEPS spdlog::spdlog absl::strings absl::str_format)
mixsense_library(server_store FOLDER store DEPS core_samples PkgConfig::storage absl::flat_hash_map
                 absl::synchronization absl::time)
mixsense_library(server_launcher FOLDER launcher DEPS server_store server_log ranks
                 proto_conversion absl::cleanup)
mixsense_library(server_datasets FOLDER datasets DEPS server_launcher core_online
                 proto_conversion absl::flat_hash_set)
mixsense_library(server_jobs FOLDER jobs DEPS server_datasets machine)
mixsense_library(server_rpc FOLDER rpc DEPS server_jobs PkgConfig::crypto ${GRPC_REFLECTION})
mixsense_library(server_web FOLDER web DEPS server_rpc pictures PkgConfig::web)
mixsense_library(server_app FOLDER app DEPS server_web CLI11::CLI11 TBB::tbb absl::cleanup)
set_source_files_properties(app/flags.cc PROPERTIES COMPILE_OPTIONS -O0
                            COMPILE_DEFINITIONS MIXSENSE_VERSION="${PROJECT_VERSION}")
mixsense_program(mixsense-server SOURCES app/main.cc DEPS server_app)
