mixsense_library(ranks FOLDER . DEPS core_samples ${CMAKE_DL_LIBS})

# The programs load this module when a launcher has started them, and link no MPI themselves.
if(MIXSENSE_MPI)
  pkg_check_modules(open_mpi QUIET IMPORTED_TARGET ompi-c)
endif()
if(MIXSENSE_MPI AND open_mpi_FOUND)
  add_library(mpi_module MODULE mpi/module.cc)
  mixsense_configure(mpi_module)
  target_compile_definitions(mpi_module PRIVATE OMPI_SKIP_MPICXX)
  target_link_libraries(mpi_module PRIVATE PkgConfig::open_mpi)
  set_target_properties(mpi_module PROPERTIES PREFIX "" OUTPUT_NAME mpi
                        LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib/mixsense)
  add_dependencies(ranks mpi_module)
  install(TARGETS mpi_module DESTINATION lib/mixsense COMPONENT mpi)
endif()
