// Libraries that few files need. Loading them on first use keeps the command quick to start.
#ifndef CLIENT_FORMATS_SHARED_LIBRARY_H_
#define CLIENT_FORMATS_SHARED_LIBRARY_H_

#include "absl/status/statusor.h"

namespace mixsense {

// Stays loaded until the process ends.
class SharedLibrary {
 public:
  // `package` is the Debian package that the error names.
  static absl::StatusOr<SharedLibrary> Load(const char* soname, const char* package);

  // The soname promises that the function is there.
  void* Address(const char* function) const;

 private:
  explicit SharedLibrary(void* handle) : handle_(handle) {}

  void* handle_;
};

// A function of the library, with the type that its header declares.
#define MIXSENSE_FUNCTION(library, name) \
  reinterpret_cast<decltype(&(name))>((library).Address(#name))

}  // namespace mixsense

#endif  // CLIENT_FORMATS_SHARED_LIBRARY_H_
