#include "uk/httpd/internal/scratch_text.h"

#include <array>
#include <cstddef>
#include <utility>

namespace uk::http::internal {
namespace {

constexpr std::size_t kLargestKept = 1024;

struct Spares {
  ~Spares();

  std::size_t size = 0;
  std::array<std::unique_ptr<std::string>, 128> texts;
};

thread_local Spares spares;
// `exit` destroys its caller's first, and the other threads of that cpu_vp may run on.
thread_local bool spares_gone = false;

Spares::~Spares() { spares_gone = true; }

}  // namespace

// Neither switches or is inlined, so the address of the thread_local is not kept.

[[gnu::noinline]] void ScratchText::Borrow() {
  text_ = !spares_gone && spares.size > 0 ? std::move(spares.texts[--spares.size])
                                          : std::make_unique<std::string>();
}

[[gnu::noinline]] void ScratchText::GiveBack() {
  if (!spares_gone && text_->capacity() <= kLargestKept && spares.size < spares.texts.size()) {
    text_->clear();
    spares.texts[spares.size++] = std::move(text_);
  }
  text_.reset();
}

}  // namespace uk::http::internal
