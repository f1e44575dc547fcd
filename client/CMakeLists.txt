find_package(CLI11 REQUIRED)
find_package(nlohmann_json REQUIRED)
find_package(TBB REQUIRED)
pkg_check_modules(file_formats REQUIRED IMPORTED_TARGET pugixml uchardet zlib)
# These are loaded only when a file needs them, so the build takes their headers alone.
pkg_check_modules(loaded_on_demand REQUIRED libzip liblzma libzstd matio)

mixsense_library(client_formats FOLDER formats DEPS core_samples PkgConfig::file_formats
                 ${CMAKE_DL_LIBS})
mixsense_library(client_model FOLDER model DEPS client_formats proto_conversion core_solver)
set_target_properties(client_model PROPERTIES POSITION_INDEPENDENT_CODE ON UNITY_BUILD ON)
mixsense_library(client_cpp FOLDER cpp DEPS proto_conversion absl::time)
mixsense_library(client_cli FOLDER cli DEPS client_cpp client_model core_simulate pictures ranks)
# Nothing in the commands themselves is hot, and they compile faster this way.
target_compile_options(client_cli PRIVATE -O1)
set_target_properties(client_cli PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 12)

# The package in python/ is usable in place once it has the modules generated from the protos.
find_program(GRPC_PYTHON_PLUGIN grpc_python_plugin REQUIRED)
file(GLOB protos CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/proto/mixsense/v1/*.proto)
set(python_folder ${CMAKE_CURRENT_SOURCE_DIR}/python)
add_custom_command(
  OUTPUT ${python_folder}/mixsense/v1/service_pb2.py
  COMMAND ${PROTOC} -I${PROJECT_SOURCE_DIR}/proto --plugin=protoc-gen-grpc=${GRPC_PYTHON_PLUGIN}
          --python_out=${python_folder} --grpc_out=${python_folder} ${protos}
  DEPENDS ${protos})
add_custom_target(python_protos DEPENDS ${python_folder}/mixsense/v1/service_pb2.py)

mixsense_program(mixsense SOURCES cli/main.cc DEPS client_cli machine TBB::tbb)
target_compile_options(mixsense PRIVATE -O1)
target_compile_definitions(mixsense PRIVATE MIXSENSE_VERSION="${PROJECT_VERSION}")
add_dependencies(mixsense python_protos)
mixsense_link_statically(mixsense PkgConfig::grpc PkgConfig::file_formats)

# Python cannot load a library that a sanitizer has instrumented.
if(NOT CMAKE_CXX_FLAGS MATCHES "sanitize")
  add_subdirectory(c)
  add_dependencies(mixsense solver_library)
endif()
