# Debian's abseil, gRPC and TBB are built without ThreadSanitizer, which therefore cannot see their
# locks. tests/sanitizer/thread_support.cc makes up for that in every program.
if(NOT CMAKE_CXX_FLAGS MATCHES "sanitize=thread")
  return()
endif()

set(MIXSENSE_MPI OFF)  # Nor can it see Open MPI's.
find_package(TBB REQUIRED)
set(support ${PROJECT_SOURCE_DIR}/tests/sanitizer/thread_support.cc)
add_library(thread_support OBJECT ${support})
file(STRINGS ${support} wrapped REGEX "^ *WRAP")
list(TRANSFORM wrapped REPLACE ".*\"(_Z[A-Za-z0-9_]+)\".*" "LINKER:--wrap=\\1")
add_link_options(${wrapped})
link_libraries($<TARGET_OBJECTS:thread_support> absl::synchronization TBB::tbb)
