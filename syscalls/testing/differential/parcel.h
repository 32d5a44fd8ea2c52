#ifndef UK_SYSCALLS_TESTING_DIFFERENTIAL_PARCEL_H_
#define UK_SYSCALLS_TESTING_DIFFERENTIAL_PARCEL_H_

#include <sys/socket.h>

#include <cstring>

namespace uk::test::differential {

// The control part of a message that passes one descriptor.
class Parcel {
 public:
  void Receive(msghdr& message) {
    message.msg_control = bytes_;
    message.msg_controllen = CMSG_LEN(sizeof(int));
  }

  void Send(int fd, msghdr& message) {
    Receive(message);
    *CMSG_FIRSTHDR(&message) = {CMSG_LEN(sizeof fd), SOL_SOCKET, SCM_RIGHTS};
    std::memcpy(CMSG_DATA(CMSG_FIRSTHDR(&message)), &fd, sizeof fd);
  }

  // The descriptor that `message` has brought, or -1.
  static int Passed(const msghdr& message) {
    int fd = -1;
    const cmsghdr* const part = CMSG_FIRSTHDR(&message);
    if (part != nullptr && part->cmsg_type == SCM_RIGHTS)
      std::memcpy(&fd, CMSG_DATA(part), sizeof fd);
    return fd;
  }

 private:
  alignas(cmsghdr) char bytes_[CMSG_SPACE(sizeof(int))] = {};
};

}  // namespace uk::test::differential

#endif  // UK_SYSCALLS_TESTING_DIFFERENTIAL_PARCEL_H_
