#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <rapidcheck/gtest.h>

#include <cmath>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "client/formats/input.h"

namespace mixsense {
namespace {

using std::string_literals::operator""s;
using testing::Contains;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

absl::StatusOr<Input> Parse(std::string text, const InputOptions& options = {}) {
  return ParseInput(Bytes::Own(std::move(text)), options);
}

// Each sample's design, then its response.
std::vector<double> Values(const absl::StatusOr<Input>& input) {
  EXPECT_TRUE(input.ok()) << input.status();
  if (!input.ok()) return {};
  std::vector<double> values;
  const int64_t width = input->samples.design().width();
  for (const SampleBlock& block : input->samples.blocks()) {
    for (int64_t i = 0; i < block.count; ++i) {
      const double* design = static_cast<const double*>(block.designs) + i * width;
      values.insert(values.end(), design, design + width);
      if (block.responses != nullptr) values.push_back(block.responses[i]);
    }
  }
  return values;
}

struct Saved {
  std::string name;
  std::string text;
  std::string says;  // In a note, or in the refusal.
};

std::string NameOf(const testing::TestParamInfo<Saved>& info) { return info.param.name; }
void PrintTo(const Saved& saved, std::ostream* out) { *out << saved.name; }

std::string Utf16(const std::string& ascii, bool big_endian) {
  std::string wide;
  for (const char c : ascii) wide += big_endian ? std::string{'\0', c} : std::string{c, '\0'};
  return wide;
}

constexpr char kClean[] = "x,y\n1.5,2000.25\n-2,3\n";

class SavedTable : public testing::TestWithParam<Saved> {};

TEST_P(SavedTable, ReadsLikeTheCleanFile) {
  const absl::StatusOr<Input> input = Parse(GetParam().text);
  ASSERT_THAT(Values(input), ElementsAre(1.5, 2000.25, -2, 3));
  if (GetParam().says.empty()) {
    EXPECT_THAT(input->notes, IsEmpty());
  } else {
    EXPECT_THAT(input->notes, Contains(HasSubstr(GetParam().says)));
  }
}

INSTANTIATE_TEST_SUITE_P(
    Table, SavedTable,
    testing::ValuesIn(std::vector<Saved>{
        {"Clean", kClean, ""},
        {"Semicolons", "x;y\n1.5;2000.25\n-2;3\n", ""},
        {"Tabs", "x\ty\n1.5\t2000.25\n-2\t3\n", ""},
        {"AlignedWithSpaces", "   x        y \n 1.5  2000.25\n  -2 \t 3 \n", ""},
        {"SpacesAfterCommas", "x, y\n1.5, 2000.25\n-2, 3\n", ""},
        {"Quotes", "\"x\",\"y\"\n\"1.5\",\"2000.25\"\n\"-2\",\"3\"\n", ""},
        {"Exponents", "x,y\n+15E-1,2.00025e3\n-2.,3\n", ""},
        {"TypographicMinus", "x,y\n1.5,2000.25\n\u22122,3\n", ""},
        {"DecimalCommas", "x;y\n1,5;2000,25\n-2;3\n", "decimal comma"},
        {"QuotedDecimalCommas", "x,y\n\"1,5\",\"2000,25\"\n-2,3\n", "decimal comma"},
        {"ThousandsCommas", "x,y\n1.5,\"2,000.25\"\n-2,3\n", ""},
        {"ThousandsPoints", "x;y\n1,5;2.000,25\n-2;3\n", "decimal comma"},
        {"ThousandsSpaces", "x;y\n1,5;2\u00A0000,25\n-2;3\n", "decimal comma"},
        {"ThousandsApostrophes", "x;y\n1.5;2'000.25\n-2;3\n", ""},
        {"ByteOrderMark", "\xEF\xBB\xBFy,x\n2000.25,1.5\n3,-2\n", ""},
        {"Utf16", "\xFF\xFE" + Utf16(kClean, false), ""},
        {"Utf16BigEndian", "\xFE\xFF" + Utf16(kClean, true), ""},
        {"Utf16WithoutMark", Utf16(kClean, false), ""},
        {"CodePage", "dur\xE9\x65,y\n1.5,2000.25\n-2,3\n", "WINDOWS-1252"},
        {"MixedLineEnds", "x,y\r1.5,2000.25\r\n-2,3", ""},
        {"EmptyRows", "\nx,y\n\n1.5,2000.25\n  \n-2,3\n,\n\n", ""},
        {"TrailingSeparators", "x,y,\n1.5,2000.25,\n-2,3,\n", ""},
        {"Title", "Runs of May, 2024\n\nx,y\n1.5,2000.25\n-2,3\n", "starts on line 3"},
        {"SeparatorLine", "sep=;\nx;y\n1.5;2000.25\n-2;3\n", "starts on line 2"},
        {"Totals", "run,x,y\na,1.5,2000.25\nb,-2,3\nTotal,-0.5,2003.25\n", "\"Total\""},
        {"NoHeader", "1.5,2000.25\n-2,3\n", "no header"},
        {"NumberAsAName", "0,y\n1.5,2000.25\n-2,3\n", ""},
        {"NamesInAnotherCase", " X , Y \n1.5,2000.25\n-2,3\n", ""},
        {"NumpyHeader", "# x y\n1.5 2000.25\n-2 3\n", ""},
        {"PandasIndex", ",x,y\n0,1.5,2000.25\n1,-2,3\n", "row index"},
        {"RowNamesOfR", "\"x\" \"y\"\n\"1\" 1.5 2000.25\n\"2\" -2 3\n", "row index"},
        {"TextColumn", "who,x,y\n\"a,\n\"\"b\"\"\",1.5,2000.25\n5\" nail,-2,3\n", "text: \"who\""},
        {"EmptyColumn", "x,z,y\n1.5,,2000.25\n-2,NA,3\n", "no values: \"z\""},
        {"TwoColons", "x::when::y\n1.5::12:30::2000.25\n-2::1:00::3\n", "text: \"when\""},
        {"LabelsWithNumbers", "plot\tx\ty\nPlot 1\t1.5\t2000.25\nPlot 2\t-2\t3\n", "\"plot\""},
        {"LabelsWithoutHeader", "Plot 1 2\t1.5\t2000.25\nPlot 2 2\t-2\t3\n", "no header"},
        {"TabsAndSpaces", "t\tx y\n\"a\"\t1.5 2000.25\n\"b\"\t-2 3\n", "text: \"t\""},
        {"Footnotes", "x,y\n1.5,2000.25\n-2,3\n* Estimated\n\nSource: us, 2024\n", "line 4 on"},
        {"Money", "x,y\n150%,\"$2,000.25\"\n($2),3 \u20AC\n", "\"150%\" was read as 1.5"},
        {"PointForMissing", "x,y\n1.5,2000.25\n.,1\n-2,3\n", "\".\" was read as missing"},
        {"MissingCells", "x,y\n1.5,2000.25\n,1\n7,n/a\n-2,3\nNaN,0\n", "3 of 5 rows"},
    }),
    NameOf);

class FaultyTable : public testing::TestWithParam<Saved> {};

TEST_P(FaultyTable, IsRefusedByCauseAndPlace) {
  const absl::Status status = Parse(GetParam().text).status();
  EXPECT_TRUE(absl::IsInvalidArgument(status)) << status;
  EXPECT_THAT(std::string(status.message()), HasSubstr(GetParam().says));
}

INSTANTIATE_TEST_SUITE_P(
    Table, FaultyTable,
    testing::ValuesIn(std::vector<Saved>{
        {"Empty", "", "is empty"},
        {"HeaderOnly", "x,y\n", "no rows of numbers"},
        {"Binary", "\x7f\x45LF\0\0\0\0"s, "no format that can be read"},
        {"ZeroByte", "x,y\n1,2\n3,\0\n"s, "line 3 has a zero byte"},
        {"TextAmongNumbers", "x,y\n1,2\n3,n/a?\n5,6\n", "line 3, column \"y\": \"n/a?\" is not a"},
        {"TextInTheFirstRow", "x,y\nca. 1,2\n3,4\n5,6\n", "line 2, column \"x\": \"ca. 1\""},
        {"UnitsRow", "x,y\nm,kg\n1,2\n3,4\n", "line 2, column \"x\": \"m\""},
        {"Infinity", "x,y\n1,2\n-inf,4\n", "line 3, column \"x\": \"-inf\" is not a finite"},
        {"Overflow", "x,y\n1,2\n1e999,4\n", "\"1e999\" is not a finite"},
        {"CutOff", "x,z,y\n1,2,3\n4,5,6\n7,8", "line 4: has 2 cells"},
        {"ExtraCell", "x,y\n1,2\n3,4\n5,6\n7,8,9\n", "line 5: has 3 cells"},
        {"OpenQuote", "x,y\n1,2\n\"3,4\n5,6\n", "line 3: a quote is never closed"},
        {"AmbiguousComma", "x;y\n1,234;2\n3;4\n", "line 2: the comma in \"1,234\""},
        {"NoResponse", "a,b\n1,2\n", "no column \"y\". Its columns are \"a\", \"b\""},
        {"TwoResponses", "y,x,y\n1,2,3\n", "several columns called \"y\""},
        {"NoFeature", "who,y\nme,2\n", "no column of numbers"},
        {"NoCompleteRow", "x,y\n1,\n,2\n", "no row is complete"},
    }),
    NameOf);

TEST(Table, KeepsUtf8NamesDespiteAStrayByte) {
  const absl::StatusOr<Input> input = Parse("größe,ort,y\n1,Zürich,2\n3,Gen\xE8ve,4\n");
  ASSERT_THAT(Values(input), ElementsAre(1, 2, 3, 4));
  EXPECT_THAT(input->feature_names, ElementsAre("größe"));
  EXPECT_THAT(input->notes, Contains(HasSubstr("1 byte, the first on line 3")));
}

TEST(Table, ReadsTrueAndFalseAsOneAndZero) {
  EXPECT_THAT(Values(Parse("x,y\nTrue,2\nFALSE,3\n")), ElementsAre(1, 2, 0, 3));
}

TEST(Table, TellsAHeaderOfNumbersFromARow) {
  for (const char* header : {"0,1,2\n", "1,2,3\n", "2019,2020,2022\n"}) {
    EXPECT_THAT(Values(Parse(header + "0.5,7,1.5\n2.5,8,3.5\n"s)),
                ElementsAre(0.5, 7, 1.5, 2.5, 8, 3.5));
  }
  EXPECT_THAT(Values(Parse("0,1,2,3,4\n9,0,0,7,1\n")), ElementsAre(9, 0, 0, 7, 1));
  EXPECT_THAT(Values(Parse("1,2,3\n4,5,6.5\n")), ElementsAre(1, 2, 3, 4, 5, 6.5));
  EXPECT_THAT(Values(Parse("1990,1995\n1980,2001\n")), ElementsAre(1990, 1995, 1980, 2001));
}

TEST(Table, FindsLevelsAcrossChunks) {
  InputOptions options;
  options.features = {"site"};
  std::string text = "site,y\n";
  std::vector<double> expected;
  for (int row = 0; row < 200'000; ++row) {
    const int level = row < 150'000 ? 2 - row % 2 : row % 3;
    absl::StrAppend(&text, "site ", level, ",", row, row % 999 == 0 ? "\n\nNA,1\n" : "\n");
    expected.insert(expected.end(), {level == 1 ? 1.0 : 0, level == 2 ? 1.0 : 0, 1.0 * row});
  }
  const absl::StatusOr<Input> input = Parse(text, options);
  ASSERT_TRUE(Values(input) == expected);
  EXPECT_EQ(LineOf(*input, 199'999), std::count(text.begin(), text.end(), '\n'));
}

TEST(Table, TakesTheDecimalMarkThatIsGiven) {
  InputOptions options;
  options.decimal_mark = DecimalMark::kComma;
  EXPECT_THAT(Values(Parse("x;y\n1,234;2.000\n", options)), ElementsAre(1.234, 2000));
  options.decimal_mark = DecimalMark::kPoint;
  EXPECT_THAT(Values(Parse("x;y\n1,234;2.000\n", options)), ElementsAre(1234, 2));
}

TEST(Table, BuildsMatricesFromColumnNames) {
  const auto input = Parse("a_2_1,a_1_2,y,age,a_1_1,a_2_2\n3,2,9,40,1,4\n");
  ASSERT_THAT(Values(input), ElementsAre(1, 2, 3, 4, 9));
  EXPECT_EQ(input->samples.shape(), (Shape{2, 2}));
  EXPECT_THAT(input->notes, ElementsAre(HasSubstr("\"age\"")));
}

TEST(Table, TellsTwoColumnsOfOneNameApart) {
  const auto input = Parse("x,x,x.1,x,y\n1,2,3,4,5\n");
  ASSERT_TRUE(input.ok()) << input.status();
  EXPECT_THAT(input->feature_names, ElementsAre("x", "x.2", "x.1", "x.3"));
}

TEST(Table, IgnoresFaultsInColumnsThatAreNotUsed) {
  InputOptions options;
  options.features = {"B", "a"};
  options.weights = "w";
  const auto input = Parse("a,b,c,w,y\n1,2,inf,0.5,3\n4,5,,2,6\n", options);
  ASSERT_THAT(Values(input), ElementsAre(2, 1, 3, 5, 4, 6));
  EXPECT_EQ(input->samples.blocks()[0].weights[1], 2);
}

TEST(Table, KeepsRowsWithoutAResponseForPrediction) {
  InputOptions options;
  options.needs_response = false;
  const auto input = Parse("x,y\n1,2\n,3\n4,\n", options);
  ASSERT_THAT(Values(input), ElementsAre(1, 2, 4, 0));
  EXPECT_THAT(input->rows, ElementsAre(0, 2));
  EXPECT_THAT(input->unanswered, ElementsAre(1));
}

TEST(Table, KeepsOrderAndLineNumbersAcrossChunks) {
  constexpr int kRows = 60'000;
  for (const std::string label : {"a long enough label", "\"two lines,\nin quotes\""}) {
    std::string text = "label,x,y\n";
    std::vector<double> expected;
    for (int row = 0; row < kRows; ++row) {
      absl::StrAppend(&text, label, ",", row, ",", -row, "\r\n", row % 1000 == 0 ? "\n" : "");
      expected.insert(expected.end(), {1.0 * row, -1.0 * row});
    }
    EXPECT_TRUE(Values(Parse(text)) == expected);
    const auto line = std::count(text.begin(), text.end(), '\n') + 1;
    EXPECT_THAT(std::string(Parse(text + "z,?,1\n").status().message()),
                HasSubstr(absl::StrCat("line ", line, ", column \"x\"")));
  }
}

RC_GTEST_PROP(Table, ReadsBackEveryNumberToTheBit, ()) {
  const std::string separator = *rc::gen::element(",", ";", "\t", " ", "|");
  const std::string quote = *rc::gen::element("", "\"");
  const std::string line_end = *rc::gen::element("\n", "\r\n", "\r");
  std::string text = "a" + separator + "b" + separator + "y" + line_end;
  std::vector<double> expected(3 * *rc::gen::inRange(1, 20));
  for (size_t i = 0; i < expected.size(); ++i) {
    expected[i] = std::ldexp(*rc::gen::arbitrary<int32_t>() / 7.0, *rc::gen::inRange(-200, 10));
    absl::StrAppendFormat(&text, "%s%.17g%s%s", quote, expected[i], quote,
                          i % 3 == 2 ? line_end : separator);
  }
  RC_ASSERT(Values(Parse(text)) == expected);
}

}  // namespace
}  // namespace mixsense
