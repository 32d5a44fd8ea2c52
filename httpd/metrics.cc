#include "uk/httpd/metrics.h"

#include <string>
#include <vector>

#include "uk/httpd/internal/protocol/syntax.h"
#include "uk/reactor/runtime.h"

namespace uk::http {
namespace {

using internal::Append;
using internal::Concat;
using internal::Digits;

class Page {
 public:
  void Begin(std::string_view name, std::string_view help) {
    name_ = name;
    Append(text_, "# HELP ", name, " ", help, "\n# TYPE ", name,
           name.ends_with("_total") ? " counter\n" : " gauge\n");
  }

  void Add(std::string_view labels, std::uint64_t value) {
    Append(text_, name_, "{", labels, "} ", Digits(value), "\n");
  }

  void AddSingle(std::string_view name, std::string_view help, std::uint64_t value) {
    Begin(name, help);
    Append(text_, name, " ", Digits(value), "\n");
  }

  const std::string& text() const { return text_; }

 private:
  std::string text_;
  std::string_view name_;
};

struct CpuVpMetric {
  std::string_view name;
  std::string_view help;
  std::uint64_t CpuVpStats::*value;
};

constexpr CpuVpMetric kCpuVpMetrics[] = {
    {"uk_switches_total", "Switches between threads.", &CpuVpStats::switches},
    {"uk_parks_total", "Waits that suspended a thread.", &CpuVpStats::parks},
    {"uk_threads_started_total", "Threads started.", &CpuVpStats::threads_started},
    {"uk_threads_ended_total", "Threads ended.", &CpuVpStats::threads_ended},
    {"uk_steals_total", "Unstarted threads taken from another cpu_vp.", &CpuVpStats::steals},
    {"uk_migrations_total", "Threads that came from another cpu_vp.", &CpuVpStats::migrations},
    {"uk_rescues_total", "Threads taken from a cpu_vp that was held up.", &CpuVpStats::rescues},
    {"uk_rests_total", "Turns that ended in a rest.", &CpuVpStats::rests},
    {"uk_timers_total", "Deadlines that the dispatcher kept.", &CpuVpStats::timers},
    {"uk_sleeps_total", "Waits in the kernel with nothing to run.", &CpuVpStats::sleeps},
    {"uk_run_queue", "Threads that are ready to run.", &CpuVpStats::run_queue},
    {"uk_start_queue", "Threads that have not started.", &CpuVpStats::start_queue},
    {"uk_cached_stacks", "Free stacks that the cpu_vp holds.", &CpuVpStats::cached_stacks},
};

std::string VpLabels(std::string_view kind, std::size_t index) {
  return Concat("vp=\"", kind, "\",index=\"", Digits(index), "\"");
}

void AddServer(Page& page, const ServerStats& stats) {
  page.AddSingle("httpd_connections_open", "Connections being served.", stats.connections_open);
  page.AddSingle("httpd_connections_total", "Connections accepted.", stats.connections);
  page.AddSingle("httpd_connections_refused_total", "Connections turned away.",
                 stats.connections_refused);
  page.AddSingle("httpd_accept_pauses_total", "Pauses for want of descriptors or memory.",
                 stats.accept_pauses);
  page.Begin("httpd_responses_total", "Responses, by the class of their status.");
  for (std::size_t i = 0; i < stats.responses.size(); ++i) {
    page.Add(Concat("class=\"", Digits(i + 1), "xx\""), stats.responses[i]);
  }
  page.AddSingle("httpd_body_bytes_sent_total", "Bytes of response bodies.", stats.body_bytes_sent);
  page.AddSingle("httpd_log_lines_dropped_total", "Lines that the access log could not take.",
                 stats.log_lines_dropped);
}

void AddScheduler(Page& page, const SchedulerStats& stats) {
  page.AddSingle("uk_threads", "User threads alive.", stats.threads);
  page.Begin("uk_stacks", "Stacks in use, free but still resident, and mapped in all.");
  page.Add("state=\"in_use\"", stats.stacks.in_use);
  page.Add("state=\"warm\"", stats.stacks.warm);
  page.Add("state=\"mapped\"", stats.stacks.mapped);
  for (const CpuVpMetric& metric : kCpuVpMetrics) {
    page.Begin(metric.name, metric.help);
    for (std::size_t i = 0; i < stats.cpu_vps.size(); ++i) {
      page.Add(VpLabels("cpu_vp", i), stats.cpu_vps[i].*metric.value);
    }
  }
}

void AddReactor(Page& page, const ReactorStats& stats) {
  page.Begin("uk_reactor_waits_total", "Waits that a virtual processor's reactor has served.");
  const auto add = [&page](std::string_view kind, const std::vector<ReactorVpStats>& vps) {
    for (std::size_t i = 0; i < vps.size(); ++i) {
      page.Add(Concat(VpLabels(kind, i), ",reactor=\"", ToString(vps[i].reactor), "\""),
               vps[i].waits);
    }
  };
  add("cpu_vp", stats.cpu_vps);
  add("net_vp", stats.net_vps);
  add("io_vp", stats.io_vps);
  add("wait_vp", stats.wait_vps);
}

}  // namespace

Handler MetricsHandler(const Server& server) {
  return [&server](Request&, Response& response) {
    Page page;
    AddServer(page, server.stats());
    if (const Runtime* runtime = Runtime::Current()) {
      AddScheduler(page, runtime->stats());
      AddReactor(page, runtime->reactor_stats());
    }
    response.AddField("Content-Type", "text/plain; version=0.0.4; charset=utf-8");
    return response.Send(page.text());
  };
}

}  // namespace uk::http
