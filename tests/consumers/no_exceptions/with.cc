// Built with exceptions, and throws through templates of which the linker keeps the other's copy.

#include <stdexcept>

#include "shared.h"
#include "uk/ukthreads.h"

namespace {

void Throw() { throw std::out_of_range("thrown"); }

template <typename Call>
bool Throws(Call call) {
  try {
    call();
  } catch (const std::out_of_range&) {
    return true;
  }
  return false;
}

void Main() {
  uk::Once once;
  CHECK(Throws([&] { once.Call(Function(Throw)); }));
  CHECK(Throws([&] { once.Call(Function(Throw)); }));

  CHECK(Throws([] { uk::Spawn(Function(Throw))->Join(); }));

  uk::ThreadGroup group;
  CHECK(group.Spawn(Function(Throw)).ok());
  CHECK(Throws([&] { group.Join().IgnoreError(); }));

  Throw();
}

}  // namespace

int main() {
  UseEveryTemplate();
  const std::unique_ptr<uk::Scheduler> scheduler = uk::Scheduler::Start().value();
  CHECK(Throws([&] { scheduler->Run(Function(Main)).IgnoreError(); }));
  CHECK(absl::IsFailedPrecondition(scheduler->SpawnDetached([] {}).status()));  // It has shut down.
  std::puts("ok");
}
