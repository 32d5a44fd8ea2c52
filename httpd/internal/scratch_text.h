// A string for the length of one response. Its memory passes from one to the next on a kernel
// thread, so a response seldom allocates, and an idle connection keeps none.

#ifndef UK_HTTPD_INTERNAL_SCRATCH_TEXT_H_
#define UK_HTTPD_INTERNAL_SCRATCH_TEXT_H_

#include <memory>
#include <string>
#include <string_view>

namespace uk::http::internal {

class ScratchText {
 public:
  std::string_view view() const { return text_ != nullptr ? *text_ : std::string_view(); }

  std::string& Edit() {
    if (text_ == nullptr) Borrow();
    return *text_;
  }

  void Clear() {
    if (text_ != nullptr) GiveBack();
  }

 private:
  void Borrow();
  void GiveBack();

  std::unique_ptr<std::string> text_;
};

}  // namespace uk::http::internal

#endif  // UK_HTTPD_INTERNAL_SCRATCH_TEXT_H_
