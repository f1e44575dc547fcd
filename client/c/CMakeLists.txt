# The solver for Python. Like the MPI module, it lies in lib/mixsense beside the programs' folder.
add_library(solver_library MODULE mixsense.cc)
mixsense_configure(solver_library)
target_link_libraries(solver_library PRIVATE client_model machine)
target_link_options(solver_library PRIVATE
                    LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map
                    LINKER:--as-needed,--gc-sections,--no-undefined ${CMAKE_EXE_LINKER_FLAGS})
set_target_properties(solver_library PROPERTIES OUTPUT_NAME mixsense
                      LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib/mixsense)
install(TARGETS solver_library DESTINATION lib/mixsense COMPONENT programs)
