#include "client/formats/foreign_formats.h"

#include <array>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "client/formats/messages.h"

namespace mixsense {
namespace {

using std::string_view_literals::operator""sv;

struct ForeignFormat {
  size_t offset;
  std::string_view magic;
  const char* name;
  const char* command;  // "@" stands for the file.
};

#define MIXSENSE_BY_PANDAS(reader)                 \
  "python3 -c 'import sys, pandas; pandas." reader \
  "(sys.argv[1]).to_csv(\"table.csv\", index=False)' @"

constexpr char kByOffice[] = "soffice --headless --convert-to xlsx @";
constexpr char kByOctave[] = "IN=@ octave --eval 'load(getenv(\"IN\")); save -v7 arrays.mat'";

constexpr std::array<ForeignFormat, 20> kForeignFormats = {{
    {0, "PAR1\x15", "a Parquet file", MIXSENSE_BY_PANDAS("read_parquet")},
    {0, "ARROW1\0"sv, "an Arrow or Feather file", MIXSENSE_BY_PANDAS("read_feather")},
    {0, "\x89HDF\r\n", "an HDF5 file",
     "python3 -c 'import sys, h5py, numpy; numpy.savez(\"arrays.npz\", **h5py.File(sys.argv[1]))' "
     "@ (or, if pandas wrote it, with pandas.read_hdf and to_csv)"},
    {0, "\xD0\xCF\x11\xE0", "an old Excel workbook (.xls), or one with a password", kByOffice},
    {30, "mimetypeapplication/vnd.oasis", "an OpenDocument file (.ods)", kByOffice},
    {0, "<stata_dta>", "a Stata file (.dta)", MIXSENSE_BY_PANDAS("read_stata")},
    // Until release 12: the version, the byte order, and then 1 and 0.
    {1, "\x02\x01\0"sv, "a Stata file (.dta)", MIXSENSE_BY_PANDAS("read_stata")},
    {1, "\x01\x01\0"sv, "a Stata file (.dta)", MIXSENSE_BY_PANDAS("read_stata")},
    {0, "$FL2@(#)", "an SPSS file (.sav)", MIXSENSE_BY_PANDAS("read_spss")},
    {0, "$FL3@(#)", "an SPSS file (.zsav)", MIXSENSE_BY_PANDAS("read_spss")},
    {12, "\xC2\xEA\x81\x60", "a SAS file (.sas7bdat)", MIXSENSE_BY_PANDAS("read_sas")},
    {0, "X\n\0\0"sv, "an R object (.rds)",
     "Rscript -e 'write.csv(readRDS(commandArgs(TRUE)), \"table.csv\")' @"},
    {4, "\nX\n\0"sv, "an R workspace (.RData)",
     "Rscript -e 'write.csv(get(load(commandArgs(TRUE))[1]), \"table.csv\")' @"},
    {0, "# Created by Octave", "in Octave's own format", kByOctave},
    {0, "Octave-1-", "in Octave's own format", kByOctave},
    {0, "SQLite format 3\0"sv, "an SQLite database",
     "sqlite3 -header -csv @ 'select * from TABLE' > table.csv"},
    {0, "\x80\x04\x95", "a Python pickle", MIXSENSE_BY_PANDAS("read_pickle")},
    {0, "\x80\x05\x95", "a Python pickle", MIXSENSE_BY_PANDAS("read_pickle")},
    {257, "ustar\0"sv, "a tar archive", "tar -xf @"},
    {257, "ustar  \0"sv, "a tar archive", "tar -xf @"},
}};

#undef MIXSENSE_BY_PANDAS

absl::Status Refusal(const std::string& what, const char* command, const std::string& path) {
  return absl::InvalidArgumentError(
      absl::StrCat("is ", what, ", which cannot be read. Convert it with: ",
                   absl::StrReplaceAll(command, {{"@", path.empty() ? "FILE" : Argument(path)}})));
}

}  // namespace

absl::Status RefuseForeignFormat(std::string_view bytes, const std::string& path) {
  for (const ForeignFormat& format : kForeignFormats) {
    if (bytes.size() > format.offset && bytes.substr(format.offset).starts_with(format.magic)) {
      return Refusal(format.name, format.command, path);
    }
  }
  return absl::OkStatus();
}

absl::Status RefuseWorkbook(const std::string& what, const std::string& path) {
  return Refusal(what, kByOffice, path);
}

}  // namespace mixsense
