#include "client/formats/shared_library.h"

#include <dlfcn.h>

#include "absl/strings/str_cat.h"

namespace mixsense {

absl::StatusOr<SharedLibrary> SharedLibrary::Load(const char* soname, const char* package) {
  void* const handle = dlopen(soname, RTLD_LAZY | RTLD_LOCAL);
  if (handle != nullptr) return SharedLibrary(handle);
  return absl::UnimplementedError(absl::StrCat("needs a library that cannot be loaded (", dlerror(),
                                               "). Install the package ", package, "."));
}

void* SharedLibrary::Address(const char* function) const { return dlsym(handle_, function); }

}  // namespace mixsense
