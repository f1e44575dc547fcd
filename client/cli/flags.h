// A command's arguments. Only main.cc sees the parser, whose header is slow to compile.
#ifndef CLIENT_CLI_FLAGS_H_
#define CLIENT_CLI_FLAGS_H_

#include <cstdint>
#include <functional>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "core/status/macros.h"

namespace mixsense {

struct Flag {
  Flag& Required() {
    required = true;
    return *this;
  }
  Flag& FromEnvironment(std::string name) {
    variable = std::move(name);
    return *this;
  }

  std::string name;   // "--rank", or "INPUT" for a positional argument.
  std::string value;  // What the help calls its value; empty for a switch.
  std::string help;
  std::string group;
  std::function<absl::Status(const std::string&)> set;
  bool required = false;
  std::string variable = {};
};

struct Flags {
  void Describe(std::string name, std::string what, std::vector<std::string> uses);

  // `parse` turns text into a StatusOr, whose value goes to `store`. Results are valid until the
  // next flag is added.
  template <typename Parse, typename Store>
  Flag& Call(std::string name, std::string value, std::string help, Parse parse, Store store) {
    const auto set = [parse, store](const std::string& text) -> absl::Status {
      ASSIGN_OR_RETURN(auto parsed, parse(text));
      store(std::move(parsed));
      return absl::OkStatus();
    };
    return all.emplace_back(Flag{std::move(name), std::move(value), std::move(help), group, set});
  }
  template <typename Parse, typename T>
  Flag& Value(std::string name, std::string value, std::string help, Parse parse, T& target) {
    return Call(std::move(name), std::move(value), std::move(help), parse,
                [&target](auto parsed) { target = std::move(parsed); });
  }
  Flag& Text(std::string name, std::string value, std::string help, std::string& target);
  Flag& Positional(std::string name, std::string help, std::string& target);
  Flag& Switch(std::string name, std::string help, std::function<void()> act);
  Flag& Switch(std::string name, std::string help, bool& target);

  std::string command;
  std::string summary;
  std::vector<std::string> examples;
  std::vector<Flag> all;
  std::string group = "Options";  // The heading of the flags that are added next.
};

// Each reads a whole word, and refuses negative numbers.
absl::StatusOr<int> ParseCount(absl::string_view text);
absl::StatusOr<int64_t> ParseLongCount(absl::string_view text);
absl::StatusOr<uint64_t> ParseSeed(absl::string_view text);
absl::StatusOr<double> ParseAmount(absl::string_view text);

// Lists are separated by commas.
absl::StatusOr<std::vector<int>> ParseCounts(absl::string_view text);
absl::StatusOr<std::vector<double>> ParseAmounts(absl::string_view text);
absl::StatusOr<std::vector<std::string>> ParseNames(absl::string_view text);

}  // namespace mixsense

#endif  // CLIENT_CLI_FLAGS_H_
