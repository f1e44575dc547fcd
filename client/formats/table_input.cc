#include "client/formats/table_input.h"

#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "client/formats/categories.h"
#include "client/formats/column_names.h"
#include "client/formats/column_roles.h"
#include "client/formats/group_label.h"
#include "client/formats/matrix_input.h"
#include "client/formats/messages.h"
#include "client/formats/table_advice.h"
#include "core/samples/outer_kind.h"
#include "core/samples/validation.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// How many skipped lines, and how many columns to blame for them, a note lists.
constexpr size_t kListedInNote = 5;
// The table's memory is given back in stretches of this size.
constexpr int64_t kDiscardedBytes = 8 << 20;

struct TableArrays {
  std::shared_ptr<char> designs;
  std::vector<double> responses;
  std::vector<double> weights;
  std::vector<int64_t> groups;
};

class RowReader {
 public:
  RowReader(Table table, ColumnRoles roles, const InputOptions& options, Input input)
      : table_(std::move(table)),
        roles_(std::move(roles)),
        options_(options),
        input_(std::move(input)),
        skipped_(table_.row_count()) {}

  absl::StatusOr<Input> Run() && {
    ReadTexts();
    SkipIncompleteRows();
    RETURN_IF_ERROR(OrderCategories(table_, roles_, options_, categories_, skipped_, input_));
    count_ = std::count(skipped_.begin(), skipped_.end(), false);
    input_.row_count = table_.row_count();
    for (int64_t row = 0; count_ < table_.row_count() && row < table_.row_count(); ++row) {
      if (!skipped_[row]) input_.rows.push_back(row);
    }
    NameColumns();
    if (options_.needs_response) Advise();
    RETURN_IF_ERROR(ReadValues());
    ReadGroups();
    RETURN_IF_ERROR(ReadDesigns());
    input_.lines = table_.lines;
    return std::move(input_);
  }

 private:
  int64_t RowOf(int64_t sample) const { return input_.rows.empty() ? sample : input_.rows[sample]; }
  std::string Place(int64_t sample, int column) const {
    return PlaceText(table_.lines[RowOf(sample)], roles_.names[column]);
  }

  void ReadTexts() {
    std::vector<int> columns(roles_.categories.begin(), roles_.categories.end());
    if (roles_.group) columns.push_back(*roles_.group);
    std::vector<TextColumn> texts = table_.read_texts(columns, nullptr);
    if (roles_.group) groups_ = std::move(texts.back());
    for (size_t i = 0; i < roles_.categories.size(); ++i) {
      ToNames(categories_[columns[i]] = std::move(texts[i]));
    }
  }

  void SkipIncompleteRows() {
    std::vector<std::pair<int64_t, int>> missing;  // How many cells, and in which column.
    const auto skip_where = [&](int column, auto is_missing) {
      int64_t count = 0;
      for (int64_t row = 0; row < table_.row_count(); ++row) {
        if (!is_missing(row)) continue;
        skipped_[row] = true;
        ++count;
      }
      if (count > 0) missing.emplace_back(count, column);
    };
    for (const int column : roles_.Numeric()) {
      if (table_.columns[column].numbers == table_.row_count()) continue;
      if (column == roles_.response && !options_.needs_response) continue;
      skip_where(column, [&](int64_t row) { return std::isnan(table_.row(row)[column]); });
    }
    for (const auto& category : categories_) {
      if (category.first == roles_.response && !options_.needs_response) continue;
      skip_where(category.first,
                 [&](int64_t row) { return category.second.codes[row] == kNoName; });
    }
    if (!missing.empty()) input_.notes.push_back(SkippedRowsNote(std::move(missing)));
  }

  std::string SkippedRowsNote(std::vector<std::pair<int64_t, int>> missing) const {
    std::stable_sort(missing.begin(), missing.end(),
                     [](const auto& a, const auto& b) { return a.first > b.first; });
    const size_t columns = missing.size();
    missing.resize(std::min(columns, kListedInNote));
    const auto write_column = [&](std::string* out, const std::pair<int64_t, int>& cells) {
      absl::StrAppend(out, InQuotes(roles_.names[cells.second]), " (", cells.first, ")");
    };
    std::vector<int64_t> lines;
    for (int64_t row = 0; row < table_.row_count() && lines.size() < kListedInNote; ++row) {
      if (skipped_[row]) lines.push_back(table_.lines[row]);
    }
    const size_t skipped = std::count(skipped_.begin(), skipped_.end(), true);
    return absl::StrCat(
        "Skipped ", skipped, " of ", table_.row_count(), " rows for empty or NA cells: ", "line",
        skipped > 1 ? "s " : " ", absl::StrJoin(lines, ", "),
        skipped > lines.size() ? " and more" : "", ". Cells are missing in ",
        absl::StrJoin(missing, ", ", write_column),
        columns > missing.size() ? " and " + Counted(columns - missing.size(), "more column") : "",
        ".", MatrixAdvice(table_));
  }

  void NameColumns() {
    const auto name = [&](std::optional<int> column) {
      return column ? roles_.names[*column] : "";
    };
    // Without a header, the last column is the response of any table.
    if (table_.head.kind != TableHead::Kind::kNone || roles_.response != table_.width() - 1) {
      input_.response_name = name(roles_.response);
    }
    input_.columns.trials_name = name(roles_.trials);
    input_.columns.offset_name = name(roles_.offset);
    input_.columns.counts_name = name(roles_.counts);
  }

  void Advise() {
    if (roles_.kind == DesignKind::kDense && !roles_.shape && options_.features.empty() &&
        options_.expected_features.empty()) {
      input_.entries_advice = EntriesAdvice(table_, roles_);
    }
    std::vector<int> columns = roles_.LeftOut();
    std::erase_if(columns, [&](int column) {
      return table_.columns[column].is_empty() || IsRowIndex(table_.head, column);
    });
    if (columns.empty()) return;
    input_.glimpsed = SpreadPositions(count_);
    std::vector<int64_t> rows = input_.glimpsed;
    for (int64_t& row : rows) row = RowOf(row);
    input_.left_out = Glimpse(table_, roles_.names, columns, rows);
  }

  std::vector<double> ValuesOf(std::optional<int> column) const {
    std::vector<double> values(column ? count_ : 0);
    for (int64_t i = 0; i < std::ssize(values); ++i) values[i] = table_.row(RowOf(i))[*column];
    return values;
  }

  // Of two levels, the position of each sample's.
  std::vector<double> Responses() const {
    std::vector<double> values = ValuesOf(roles_.response);
    const auto levels = categories_.find(roles_.response.value_or(-1));
    for (int64_t i = 0; i < count_ && levels != categories_.end(); ++i) {
      const int32_t code = levels->second.codes[RowOf(i)];
      values[i] = code == kNoName ? std::nan("") : code;
    }
    return values;
  }

  absl::Status ReadValues() {
    arrays_->responses = Responses();
    for (int64_t i = 0; i < std::ssize(arrays_->responses); ++i) {
      if (!std::isnan(arrays_->responses[i])) continue;
      arrays_->responses[i] = 0;
      input_.unanswered.push_back(i);
    }
    arrays_->weights = ValuesOf(roles_.weights);
    for (int64_t i = 0; i < std::ssize(arrays_->weights); ++i) {
      if (arrays_->weights[i] >= 0) continue;
      return absl::InvalidArgumentError(absl::StrCat(Place(i, *roles_.weights), "the weight ",
                                                     arrays_->weights[i],
                                                     " is negative. Give weights of 0 or more."));
    }
    extras_.offsets = ValuesOf(roles_.offset);
    for (const auto& [column, values] :
         {std::pair(roles_.trials, &extras_.trials), std::pair(roles_.counts, &extras_.counts)}) {
      *values = ValuesOf(column);
      for (int64_t i = 0; i < std::ssize(*values); ++i) {
        if (const double value = (*values)[i]; value < 0 || value != std::floor(value)) {
          return absl::InvalidArgumentError(absl::StrCat(
              Place(i, *column), value, " cannot be a count. Give a whole number, 0 or more."));
        }
      }
    }
    const std::vector<Term> gates =
        TermsOf(roles_.gates, roles_, categories_, input_.columns.gate_names);
    for (int64_t i = 0; i < count_ && !gates.empty(); ++i) {
      for (const Term& gate : gates)
        extras_.gates.push_back(gate.At(table_.row(RowOf(i)), RowOf(i)));
    }
    return absl::OkStatus();
  }

  void ReadGroups() {
    if (!roles_.group) return;
    std::vector<int64_t> labels;
    labels.reserve(groups_.texts.size());
    for (const std::string& name : groups_.texts) {
      labels.push_back(GroupLabel(name, table_.decimal_mark.value_or(DecimalMark::kPoint)));
    }
    std::vector<int64_t>& groups = arrays_->groups;
    groups.resize(count_);
    for (int64_t i = 0; i < count_; ++i) groups[i] = labels[groups_.codes[RowOf(i)]];
    if (const auto alone = std::count(groups.begin(), groups.end(), kNoGroup)) {
      input_.notes.push_back(absl::StrCat("The column ", InQuotes(roles_.names[*roles_.group]),
                                          " is empty or NA in ", Counted(alone, "row"),
                                          "; each such sample is in no group."));
    }
  }

  // Indices are exact in float32, which halves the designs of a table of ratings.
  absl::Status PackNames(SampleBlock& block) {
    table_.values.reset();
    ASSIGN_OR_RETURN(arrays_->designs, Allocate(2 * count_ * sizeof(float)));
    auto* records = reinterpret_cast<float*>(arrays_->designs.get());
    for (const int side : {0, 1}) {
      const std::vector<int32_t>& codes = categories_.at(roles_.features[side]).codes;
      for (int64_t i = 0; i < count_; ++i)
        records[2 * i + side] = static_cast<float>(codes[RowOf(i)]);
    }
    block.type = ScalarType::kFloat32;
    return absl::OkStatus();
  }

  absl::Status PackTerms(const std::vector<Term>& terms) {
    ASSIGN_OR_RETURN(arrays_->designs, Allocate(count_ * terms.size() * sizeof(double)));
    auto* packed = reinterpret_cast<double*>(arrays_->designs.get());
    const char* kept = table_.values.get();
    for (int64_t i = 0; i < count_; ++i) {
      const int64_t index = RowOf(i);
      const double* row = table_.row(index);
      for (const Term& term : terms) *packed++ = term.At(row, index);
      if (const auto* read = reinterpret_cast<const char*>(row); read - kept >= kDiscardedBytes) {
        Discard({std::exchange(kept, read), read});
      }
    }
    return absl::OkStatus();
  }

  absl::StatusOr<Shape> DenseShape() const {
    const int64_t count = std::ssize(input_.feature_names);
    Shape shape{count, 1};
    if (options_.expected_shape && options_.expected_shape->size() == count) {
      shape = *options_.expected_shape;
    }
    shape = options_.shape.value_or(roles_.shape.value_or(shape));
    if (shape.size() == count) return shape;
    return absl::InvalidArgumentError(absl::StrCat(
        "has ", Counted(count, "feature"), ", but --shape ", ToString(shape), " needs ",
        shape.size(), ". Change the shape, or choose columns with --features."));
  }

  // Names the first cell that is no position in the shape.
  absl::Status CheckIndices(const double* indices, Shape shape) const {
    for (int64_t i = 0; i < 2 * count_; ++i) {
      if (const std::optional<std::string> fault = EntryKind().FaultOf(shape, i % 2, indices[i])) {
        return absl::InvalidArgumentError(
            absl::StrCat(Place(i / 2, roles_.features[i % 2]), "the index ", *fault, ".",
                         options_.expected_shape ? "" : " For ids, give --row row --col col."));
      }
    }
    return absl::OkStatus();
  }

  absl::Status ReadDesigns() {
    SampleBlock block{.count = count_,
                      .responses = roles_.response ? arrays_->responses.data() : nullptr,
                      .weights = roles_.weights ? arrays_->weights.data() : nullptr,
                      .groups = roles_.group ? arrays_->groups.data() : nullptr};
    Design design{roles_.kind, {}};
    if (roles_.is_named()) {
      RETURN_IF_ERROR(PackNames(block));
      design.shape = ShapeOfNames(input_);
    } else {
      RETURN_IF_ERROR(
          PackTerms(TermsOf(roles_.features, roles_, categories_, input_.feature_names)));
    }
    block.designs = arrays_->designs.get();
    if (design.is_dense()) {
      ASSIGN_OR_RETURN(design.shape, DenseShape());
    } else if (!roles_.is_named()) {
      input_.feature_names.clear();
      design.shape = ShapeOfEntries(block, options_);
      RETURN_IF_ERROR(CheckIndices(static_cast<const double*>(block.designs), design.shape));
    }
    if (!design.is_dense()) RETURN_IF_ERROR(ValidateDesign(design));
    input_.samples = Samples(design, {block}, arrays_).With(std::move(extras_));
    return options_.team == nullptr ? ValidateSamples(input_.samples) : absl::OkStatus();
  }

  Table table_;
  const ColumnRoles roles_;
  const InputOptions& options_;
  Input input_;
  std::vector<bool> skipped_;
  int64_t count_ = 0;  // Of the rows that are not skipped.
  Categories categories_;
  TextColumn groups_;
  const std::shared_ptr<TableArrays> arrays_ = std::make_shared<TableArrays>();
  SampleExtras extras_;
};

}  // namespace

TableClues CluesIn(const InputOptions& options) {
  return {KnownColumn(options), options.matrix, options.needs_response};
}

absl::StatusOr<Input> ReadRows(Table table, const InputOptions& options) {
  Input input;
  if (!options.decimal_mark && table.decimal_mark == DecimalMark::kComma) {
    input.notes.emplace_back("Numbers were read with a decimal comma.");
  }
  ASSIGN_OR_RETURN(ColumnRoles roles, AssignRoles(table, options, input.notes));
  const absl::Status cells = CheckCells(table, roles.names, roles.Numeric(), input.notes);
  if (!cells.ok() && roles.kind == DesignKind::kEntry && !roles.is_named() &&
      !options.expected_shape &&
      table.columns[roles.features[0]].texts + table.columns[roles.features[1]].texts > 0) {
    return absl::InvalidArgumentError(
        absl::StrCat(cells.message(), " For names, give --row row --col col."));
  }
  RETURN_IF_ERROR(cells);
  return RowReader(std::move(table), std::move(roles), options, std::move(input)).Run();
}

absl::StatusOr<Input> ReadWholeTable(Table table, const InputOptions& options) {
  if (options.matrix) return ReadMatrix(table, options);
  ASSIGN_OR_RETURN(Input input, ReadRows(std::move(table), options));
  if (input.samples.count() > 0) return input;
  return absl::InvalidArgumentError("no row is complete, so there are no samples. " +
                                    (input.notes.empty() ? "" : input.notes.back()));
}

}  // namespace mixsense
