// libFuzzer's entry points. tools/fuzz builds this, and sets UK_FUZZ_PARSER and UK_FUZZ_CORPUS.

#include <cstdio>
#include <cstdlib>
#include <fstream>

#include "uk/httpd/testing/properties.h"

namespace {

const uk::http::testing::Property* chosen = nullptr;

}  // namespace

extern "C" int LLVMFuzzerInitialize(int* /*argc*/, char*** /*argv*/) {
  const char* parser = std::getenv("UK_FUZZ_PARSER");
  for (const auto& property : uk::http::testing::Properties()) {
    if (parser != nullptr && property.parser == parser) chosen = &property;
  }
  if (chosen == nullptr) {
    std::fputs("UK_FUZZ_PARSER does not name a parser; see tools/fuzz --help\n", stderr);
    std::exit(2);
  }
  if (const char* corpus = std::getenv("UK_FUZZ_CORPUS")) {
    uk::http::testing::Generator generator(1);
    for (int i = 0; i < 100; ++i) {
      std::ofstream(corpus + ("/seed" + std::to_string(i))) << (generator.*chosen->generate)();
    }
  }
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  const std::string fault = chosen->check({reinterpret_cast<const char*>(data), size});
  if (fault.empty()) return 0;
  std::fprintf(stderr, "property broken: %s\n", fault.c_str());
  std::abort();
}
