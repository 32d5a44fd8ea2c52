#include "uk/sched/internal/thread/thread_view.h"

#include "uk/sched/internal/cpu_vp/cpu_vp.h"

namespace uk::internal {
namespace {

Thread& Record(ThreadView* view) { return *static_cast<Thread*>(view); }
const Thread& Record(const ThreadView* view) { return *static_cast<const Thread*>(view); }

}  // namespace

ThreadView* ThreadView::Current() { return ThisThread(); }

bool ThreadView::MayMigrate() const { return Record(this).migrates && Record(this).pins == 0; }

bool ThreadView::IsSettled() const { return Record(this).settled; }

bool ThreadView::TakesTurns() const { return Record(this).rest != nullptr; }

void ThreadView::AddPin() { ++Record(this).pins; }

void ThreadView::RemovePin() { --Record(this).pins; }

std::uint16_t& ThreadView::KernelLocks() { return Record(this).kernel_locks; }

TimerHost* ThreadView::Host() const { return Record(this).host; }

void ThreadView::SetHost(TimerHost* host) { Record(this).host = host; }

void ThreadView::UnparkByPost() { Record(this).vp->Post(Record(this)); }

const char* ThreadView::GivenName() const { return Record(this).given_name(); }

bool ThreadView::WasObserved() const { return Record(this).observed; }

// The run queue is a ring, and never empty.
ThreadView::Upcoming ThreadView::LookAhead() const {
  const Thread& later = *Record(this).next->next;
  return {.wait = later.current_wait, .thread = later.next};
}

}  // namespace uk::internal
