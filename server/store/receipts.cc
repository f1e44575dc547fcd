#include "server/store/receipts.h"

#include <algorithm>

#include "absl/strings/str_cat.h"

namespace mixsense {

absl::Status ReusedRequestId(const Receipt& first) {
  return absl::AlreadyExistsError(
      absl::StrCat("this request_id already stored another batch, as samples ", first.samples.begin,
                   " to ", first.samples.end - 1, ". Give each batch an id of its own."));
}

void Receipts::Add(const Receipt& receipt) {
  if (receipt.request == RequestDigest{}) return;
  if (!by_age_.empty() && receipt.samples.begin <= by_age_.back().samples.begin) return;
  by_request_[receipt.request] = &by_age_.emplace_back(receipt);
  if (std::ssize(by_age_) <= kRememberedRequests) return;
  if (Find(by_age_.front().request) == &by_age_.front()) by_request_.erase(by_age_.front().request);
  by_age_.pop_front();
}

const Receipt* Receipts::Find(const RequestDigest& request) const {
  const auto found = by_request_.find(request);
  return found == by_request_.end() ? nullptr : found->second;
}

std::vector<Receipt> Receipts::In(SampleRange range) const {
  const auto from = [&](int64_t sample) {
    return std::partition_point(by_age_.begin(), by_age_.end(), [&](const Receipt& receipt) {
      return receipt.samples.begin < sample;
    });
  };
  return {from(range.begin), from(range.end)};
}

}  // namespace mixsense
