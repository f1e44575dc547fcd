#include "server/rpc/group_commit.h"

#include <utility>

#include "server/rpc/unary_handlers.h"

namespace mixsense {

void GroupCommit::Join(const std::shared_ptr<Dataset>& dataset, Member member) {
  mutex_.Lock();
  const auto [group, first] = gathering_.try_emplace(dataset->number());
  group->second.push_back(std::move(member));
  mutex_.Unlock();
  if (first) writers_.Post([this, dataset] { CommitNext(dataset); });
}

void GroupCommit::CommitNext(const std::shared_ptr<Dataset>& dataset) {
  mutex_.Lock();
  const std::vector<Member> group = std::exchange(gathering_[dataset->number()], {});
  mutex_.Unlock();

  std::vector<absl::StatusOr<Appended>> results;
  results.reserve(group.size());
  for (const Member& member : group) {
    results.push_back(dataset->Append(member.request.batch(), member.request.request_id()));
  }
  // The first sync covers them all.
  for (size_t i = 0; i < group.size(); ++i) {
    const absl::Status status = results[i].ok() ? dataset->Sync(*results[i]) : results[i].status();
    status.ok() ? group[i].call->Reply(Acknowledgement(*results[i]))
                : group[i].call->Finish(status);
  }

  mutex_.Lock();
  const bool more = !gathering_[dataset->number()].empty();
  if (!more) gathering_.erase(dataset->number());
  mutex_.Unlock();
  // At the back of the pool's queue, so that other datasets get their turn.
  if (more) writers_.Post([this, dataset] { CommitNext(dataset); });
}

}  // namespace mixsense
