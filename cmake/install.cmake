# `cmake --install` gives the programs and the libraries behind find_package(mixsense). The .deb
# has the programs alone.
include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

install(TARGETS mixsense mixsense-server COMPONENT programs)
install(FILES LICENSE TYPE DOC RENAME copyright COMPONENT programs)
install(DIRECTORY docs deploy TYPE DOC COMPONENT programs USE_SOURCE_PERMISSIONS
        PATTERN secrets EXCLUDE)
install(DIRECTORY proto/mixsense DESTINATION ${CMAKE_INSTALL_DATADIR}/mixsense/proto
        COMPONENT programs)

get_directory_property(core_targets DIRECTORY core BUILDSYSTEM_TARGETS)
set_target_properties(client_cpp PROPERTIES EXPORT_NAME client)
set_target_properties(client_formats PROPERTIES EXPORT_NAME formats)
set_target_properties(core_solver PROPERTIES EXPORT_NAME solver)
target_compile_features(core_samples PUBLIC cxx_std_20)
set(header_folder ${CMAKE_INSTALL_INCLUDEDIR}/mixsense)
set(config_folder ${CMAKE_INSTALL_LIBDIR}/cmake/mixsense)
install(TARGETS ${core_targets} proto_generated proto_conversion client_cpp client_formats
        EXPORT mixsense-targets COMPONENT libraries INCLUDES DESTINATION ${header_folder})
install(DIRECTORY ${PROJECT_BINARY_DIR}/proto/mixsense DESTINATION ${header_folder}
        COMPONENT libraries FILES_MATCHING PATTERN *.h)

# The headers that docs/cpp.md promises, and those that they include.
set(pending client/cpp/client.h client/formats/input.h core/model/prediction.h
            core/samples/validation.h core/solver/fit.h core/solver/paper/paper_method.h
            proto/arrays.h proto/estimates.h)
while(pending)
  list(POP_FRONT pending header)
  if(NOT header IN_LIST installed)
    list(APPEND installed ${header})
    cmake_path(GET header PARENT_PATH folder)
    install(FILES ${header} DESTINATION ${header_folder}/${folder} COMPONENT libraries)
    file(STRINGS ${header} included REGEX "^#include \"(client|core|proto)/")
    list(TRANSFORM included REPLACE ".*\"(.*)\".*" "\\1")
    list(APPEND pending ${included})
  endif()
endwhile()
install(EXPORT mixsense-targets NAMESPACE mixsense:: DESTINATION ${config_folder}
        COMPONENT libraries)
write_basic_package_version_file(mixsense-config-version.cmake COMPATIBILITY SameMajorVersion)
install(FILES cmake/mixsense-config.cmake ${PROJECT_BINARY_DIR}/mixsense-config-version.cmake
        DESTINATION ${config_folder} COMPONENT libraries)

set(CPACK_GENERATOR DEB)
set(CPACK_INSTALL_CMAKE_PROJECTS ${PROJECT_BINARY_DIR} mixsense programs /)
set(CPACK_PACKAGE_CONTACT "The mixsense authors")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "Recovers mixtures of low-rank matrices from samples")
set(CPACK_PACKAGE_DESCRIPTION "The streaming server mixsense-server and the mixsense command.")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION science)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
# These are loaded when a file needs them, so the programs' own headers do not name them.
set(CPACK_DEBIAN_PACKAGE_DEPENDS "libbz2-1.0, liblzma5, libmatio11, libzip4, libzstd1")
set(CPACK_STRIP_FILES ON)
include(CPack)
