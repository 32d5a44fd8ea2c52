#include "uk/sched/watchdog.h"

#include <fcntl.h>
#include <unistd.h>

#include <array>
#include <cstring>
#include <ctime>
#include <map>
#include <optional>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "uk/arch/internal/interface.h"
#include "uk/sched/internal/base/kernel_thread.h"
#include "uk/sched/internal/cpu_vp/cpu_vp.h"
#include "uk/sched/internal/diagnostics/hold.h"
#include "uk/sched/internal/diagnostics/snapshot.h"
#include "uk/sync/internal/interface.h"

namespace uk {
namespace {

using internal::ListedCpuVp;

constexpr int kSamplesPerLimit = 4;

absl::Duration CpuTime(const ListedCpuVp& vp) {
  clockid_t clock{};
  timespec time{};
  if (pthread_getcpuclockid(vp.handle, &clock) == 0) clock_gettime(clock, &time);
  return absl::DurationFromTimespec(time);
}

// Whether it is on a CPU or waits for one. Without /proc, all time off the CPU counts as blocked.
bool IsRunnable(const ListedCpuVp& vp) {
  const std::string path = absl::StrCat("/proc/self/task/", vp.tid, "/stat");
  const int file = open(path.c_str(), O_RDONLY | O_CLOEXEC);
  if (file < 0) return false;
  char line[64] = {};  // "TID (NAME) STATE ..."
  const bool filled = read(file, line, sizeof line - 1) > 0;
  close(file);
  const char* const name_end = filled ? std::strrchr(line, ')') : nullptr;
  return name_end != nullptr && std::strncmp(name_end, ") R", 3) == 0;
}

// A stretch in which one cpu_vp has been busy without a switch, or an offer of one.
struct Stretch {
  std::uint64_t progress = 0;
  absl::Duration cpu_time;  // At the last sample.
  absl::Duration computing;
  absl::Duration blocked;
  bool reported = false;
};

struct Finding {
  Stall stall;
  internal::Backtrace backtrace;
};

// Empty if the stall has just ended.
std::optional<Finding> Investigate(const internal::CpuVpList& list, ListedCpuVp* vp,
                                   const Stretch& stretch) {
  Finding finding;
  std::array<char, kMaxThreadName + 1> name{};
  vp->call_to_repeat = internal::BlockedCall::Of(vp->tid);
  {
    const internal::Hold hold(list, {&vp, 1});
    internal::Thread* const thread = vp->Running();
    if (thread == nullptr) return std::nullopt;
    name = internal::PeekName(*thread);
    finding.stall.thread_id = internal::ThreadSlot::Of(*thread).id();
    if (internal::Hold::Holds(*vp)) finding.backtrace = vp->backtrace;
    if (vp->vp->progress() != stretch.progress) return std::nullopt;
  }
  finding.stall.thread_name = name.data();
  finding.stall.cause = stretch.blocked > stretch.computing ? Stall::Cause::kBlockedInKernel
                                                            : Stall::Cause::kComputing;
  finding.stall.cpu_vp = vp->index;
  finding.stall.duration = stretch.computing + stretch.blocked;
  return finding;
}

}  // namespace

std::string Stall::ToString() const {
  const bool blocked = cause == Cause::kBlockedInKernel;
  return absl::StrCat("ukthreads: thread ", internal::QuoteName(thread_name), " #", thread_id,
                      blocked ? " has blocked cpu_vp " : " has computed on cpu_vp ", cpu_vp,
                      blocked ? " in the kernel for " : " without a switch for ",
                      absl::FormatDuration(absl::Trunc(duration, absl::Milliseconds(1))), "\n",
                      backtrace,
                      blocked ? "  To let other threads run, make the call through uk::Offload.\n"
                              : "  To let other threads run, call uk::MaybeYield() in the loop.\n");
}

class Watchdog::Sampler {
 public:
  explicit Sampler(WatchdogOptions options)
      : options_(std::move(options)), period_(options_.limit / kSamplesPerLimit) {}

  ~Sampler() {
    stop_.Post();
    thread_.reset();
  }

  absl::Status Start() {
    auto thread = internal::KernelThread::Start("watchdog", [this] {
      while (!stop_.Wait(period_)) {
        for (Finding& finding : Sample()) Report(finding);
      }
    });
    if (!thread.ok()) return thread.status();
    thread_ = *std::move(thread);
    return absl::OkStatus();
  }

  bool inherited() const { return process_ != getpid(); }

 private:
  std::vector<Finding> Sample() {
    std::vector<Finding> findings;
    std::map<std::uint64_t, Stretch> going_on;
    const internal::CpuVpList list;
    for (ListedCpuVp* vp : list.All()) {
      const std::uint64_t progress = vp->vp->progress();
      if (!vp->vp->busy() || vp->Running() == nullptr) continue;
      Stretch& stretch = going_on[vp->serial];
      const auto earlier = stretches_.find(vp->serial);
      if (earlier == stretches_.end() || earlier->second.progress != progress) {
        stretch = {.progress = progress, .cpu_time = CpuTime(*vp)};
        continue;
      }
      stretch = earlier->second;
      if (stretch.reported) continue;
      Extend(stretch, *vp);
      if (stretch.computing + stretch.blocked < options_.limit) continue;
      stretch.reported = true;
      if (auto finding = Investigate(list, vp, stretch)) findings.push_back(*std::move(finding));
    }
    stretches_ = std::move(going_on);
    return findings;
  }

  // A sample stands for one period, however late it is: the whole process may have been stopped.
  void Extend(Stretch& stretch, const ListedCpuVp& vp) const {
    const absl::Duration cpu_time = CpuTime(vp);
    const absl::Duration computed = cpu_time - std::exchange(stretch.cpu_time, cpu_time);
    stretch.computing += computed;
    if (computed < period_ && !IsRunnable(vp)) stretch.blocked += period_ - computed;
  }

  void Report(Finding& finding) {
    finding.stall.backtrace = internal::Symbolizer().Describe(finding.backtrace.frames());
    if (options_.report) {
      options_.report(finding.stall);
    } else {
      internal::WriteDiagnostic(finding.stall.ToString().c_str());
    }
  }

  const WatchdogOptions options_;
  const absl::Duration period_;
  const pid_t process_ = getpid();
  std::map<std::uint64_t, Stretch> stretches_;  // By the cpu_vp's serial number.
  internal::FutexEvent stop_;
  std::unique_ptr<internal::KernelThread> thread_;
};

absl::StatusOr<std::unique_ptr<Watchdog>> Watchdog::Start(WatchdogOptions options) {
  if (options.limit < absl::Milliseconds(1) || options.limit == absl::InfiniteDuration()) {
    return absl::InvalidArgumentError(absl::StrCat("the watchdog's limit is ",
                                                   absl::FormatDuration(options.limit),
                                                   "; it must be at least 1ms, and finite"));
  }
  auto sampler = std::make_unique<Sampler>(std::move(options));
  if (absl::Status status = sampler->Start(); !status.ok()) return status;
  return std::unique_ptr<Watchdog>(new Watchdog(std::move(sampler)));
}

Watchdog::Watchdog(std::unique_ptr<Sampler> sampler) : sampler_(std::move(sampler)) {}

Watchdog::~Watchdog() {
  // A forked child has no thread to join.
  [[maybe_unused]] static Sampler* volatile leaked = nullptr;  // For leak checkers.
  if (sampler_->inherited()) leaked = sampler_.release();
}

}  // namespace uk
