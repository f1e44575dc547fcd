# Loading gRPC, protobuf, abseil and OpenSSL as some sixty shared libraries takes longer than a
# small fit. mixsense_link_statically(program) takes each library from its archive, if Debian has
# one. A sanitizer needs the shared ones, whose functions it intercepts.

# Appends to `archives` the project's own libraries behind `target`.
function(mixsense_collect_archives target)
  get_target_property(dependencies ${target} LINK_LIBRARIES)
  foreach(name IN LISTS dependencies)
    if(TARGET ${name} AND NOT name MATCHES "::" AND NOT "$<TARGET_FILE:${name}>" IN_LIST archives)
      list(APPEND archives "$<TARGET_FILE:${name}>")
      mixsense_collect_archives(${name})
    endif()
  endforeach()
  set(archives ${archives} PARENT_SCOPE)
endfunction()

# The other arguments are targets of pkg-config.
function(mixsense_link_statically program)
  if(CMAKE_CXX_FLAGS MATCHES "sanitize")
    return()
  endif()
  set(archives "")
  mixsense_collect_archives(${program})
  foreach(package IN LISTS ARGN)
    get_target_property(libraries ${package} INTERFACE_LINK_LIBRARIES)
    list(TRANSFORM libraries REPLACE "\\.so$" ".a")
    foreach(archive IN LISTS libraries)
      if(EXISTS ${archive})
        list(APPEND archives ${archive})
      endif()
    endforeach()
  endforeach()
  list(REMOVE_DUPLICATES archives)
  # The archives come first and settle every symbol that they can, so the shared libraries that
  # CMake lists after them are not needed.
  get_target_property(dependencies ${program} LINK_LIBRARIES)
  set_property(TARGET ${program} PROPERTY LINK_LIBRARIES
               -Wl,--start-group ${archives} -Wl,--end-group ${dependencies})
  target_link_options(${program} PRIVATE LINKER:--as-needed,--gc-sections,--exclude-libs,ALL)
endfunction()
