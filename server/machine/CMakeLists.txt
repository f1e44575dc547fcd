mixsense_library(machine FOLDER . DEPS absl::strings)
