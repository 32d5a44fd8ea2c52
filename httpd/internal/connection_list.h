// The connections that are open, so that a server which is stopping can end them.

#ifndef UK_HTTPD_INTERNAL_CONNECTION_LIST_H_
#define UK_HTTPD_INTERNAL_CONNECTION_LIST_H_

#include <list>
#include <optional>

#include "uk/httpd/internal/connection.h"
#include "uk/sched/per_cpu_vp.h"
#include "uk/sync/mutex.h"

namespace uk::http::internal {

class ConnectionList {
  struct Part {
    Mutex mutex;
    std::list<Connection*> members UK_GUARDED_BY(mutex);
    std::optional<Connection::Phase> ending UK_GUARDED_BY(mutex);
  };

 public:
  // Keeps a connection in the list while it lives.
  class Member {
   public:
    Member(ConnectionList& list, Connection& connection) : part_(list.parts_.local()) {
      const LockGuard lock(part_.mutex);
      place_ = part_.members.insert(part_.members.end(), &connection);
      if (part_.ending) connection.EndIfWithin(*part_.ending);
    }

    ~Member() {
      const LockGuard lock(part_.mutex);
      part_.members.erase(place_);
    }

   private:
    Part& part_;
    std::list<Connection*>::iterator place_;
  };

  // Calls Connection::EndIfWithin on every member, and on each that joins later.
  void EndAllWithin(Connection::Phase latest) {
    parts_.ForEach([latest](Part& part) {
      const LockGuard lock(part.mutex);
      part.ending = latest;
      for (Connection* connection : part.members) connection->EndIfWithin(latest);
    });
  }

 private:
  PerCpuVp<Part> parts_;
};

}  // namespace uk::http::internal

#endif  // UK_HTTPD_INTERNAL_CONNECTION_LIST_H_
