find_package(spdlog REQUIRED)
find_package(CLI11 REQUIRED)
find_package(TBB REQUIRED)
pkg_check_modules(storage REQUIRED IMPORTED_TARGET sqlite3 libxxhash)
pkg_check_modules(transport REQUIRED IMPORTED_TARGET libssl libcrypto zlib)
pkg_check_modules(web REQUIRED IMPORTED_TARGET prometheus-cpp-core)
find_package(Boost 1.74 REQUIRED)

# The messages of gRPC's standard services.
find_path(GRPC_PROTOS grpc/health/v1/health.proto PATH_SUFFIXES share/grpc-proto REQUIRED)
set(standard grpc/health/v1/health grpc/reflection/v1/reflection grpc/reflection/v1alpha/reflection)
set(generated ${CMAKE_CURRENT_BINARY_DIR}/standard)
list(TRANSFORM standard APPEND .proto OUTPUT_VARIABLE standard_protos)
list(TRANSFORM standard REPLACE ".+" "${generated}/\\0.pb.cc" OUTPUT_VARIABLE standard_sources)
list(TRANSFORM standard_sources REPLACE "\\.cc$" ".h" OUTPUT_VARIABLE standard_headers)
add_custom_command(OUTPUT ${standard_sources} ${standard_headers}
                   COMMAND ${PROTOC} -I${GRPC_PROTOS} --cpp_out=${generated} ${standard_protos})
add_library(standard_services STATIC ${standard_sources})
target_include_directories(standard_services SYSTEM PUBLIC ${generated})
target_compile_options(standard_services PRIVATE -O0)
target_link_libraries(standard_services PUBLIC PkgConfig::grpc)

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
mixsense_library(server_rpc FOLDER rpc DEPS server_jobs PkgConfig::transport standard_services)
mixsense_library(server_web FOLDER web DEPS server_rpc pictures PkgConfig::web Boost::headers)
set_source_files_properties(web/http_server.cc PROPERTIES COMPILE_OPTIONS -O1)
mixsense_library(server_app FOLDER app DEPS server_web CLI11::CLI11 TBB::tbb absl::cleanup)
set_source_files_properties(app/flags.cc PROPERTIES COMPILE_OPTIONS -O0
                            COMPILE_DEFINITIONS MIXSENSE_VERSION="${PROJECT_VERSION}")
mixsense_program(mixsense-server SOURCES app/main.cc DEPS server_app)
