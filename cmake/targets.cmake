# Each source folder is one static library, so a dependency in the wrong direction fails to link.

function(mixsense_configure target)
  target_include_directories(${target} PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}>)
  target_compile_options(${target} PRIVATE -Wall -Wextra -Werror
                         $<$<CXX_COMPILER_ID:Clang>:-Wthread-safety>)
endfunction()

# mixsense_library(core_model FOLDER model DEPS core_samples) builds model/*.cc.
function(mixsense_library name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "FOLDER" "DEPS")
  file(GLOB sources CONFIGURE_DEPENDS ${arg_FOLDER}/*.cc)
  list(FILTER sources EXCLUDE REGEX "(/main|_test)\\.cc$")
  add_library(${name} STATIC ${sources})
  mixsense_configure(${name})
  target_link_libraries(${name} PUBLIC ${arg_DEPS})
endfunction()

# Everything that lands in bin/: the product, and the programs behind benchmarks and studies.
add_custom_target(programs)

# mixsense_program(mixsense SOURCES cli/main.cc DEPS client_cli)
function(mixsense_program name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;DEPS")
  add_executable(${name} ${arg_SOURCES})
  mixsense_configure(${name})
  target_link_libraries(${name} PRIVATE ${arg_DEPS})
  if(NOT name MATCHES "_test$")
    add_dependencies(programs ${name})
  endif()
endfunction()

# mixsense_test(core_test FOLDER core DEPS core_solver) runs every core/**/*_test.cc.
function(mixsense_test name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "FOLDER" "DEPS")
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${arg_FOLDER}/*_test.cc)
  mixsense_program(${name} SOURCES ${sources} DEPS ${arg_DEPS} GTest::gmock_main rapidcheck)
  target_compile_options(${name} PRIVATE -O1)
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
  gtest_discover_tests(${name} DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60
                       PROPERTIES TIMEOUT 600 ENVIRONMENT "RC_PARAMS=seed=1")
endfunction()

# mixsense_fuzzer(npy DEPS client_formats) builds fuzz/npy_fuzzer.cc. Outside `./run fuzz` it is
# only compiled.
function(mixsense_fuzzer name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "DEPS")
  if(CMAKE_CXX_FLAGS MATCHES "fuzzer-no-link")
    add_executable(${name}_fuzzer fuzz/${name}_fuzzer.cc)
    target_link_options(${name}_fuzzer PRIVATE -fsanitize=fuzzer)
  else()
    add_library(${name}_fuzzer OBJECT fuzz/${name}_fuzzer.cc)
  endif()
  mixsense_configure(${name}_fuzzer)
  target_link_libraries(${name}_fuzzer PRIVATE ${arg_DEPS})
endfunction()
