// The lexical rules that HTTP's parsers share (RFC 9110, section 5.6). None depends on the locale.

#ifndef UK_HTTPD_INTERNAL_PROTOCOL_SYNTAX_H_
#define UK_HTTPD_INTERNAL_PROTOCOL_SYNTAX_H_

#include <algorithm>
#include <array>
#include <bit>
#include <charconv>
#include <cstdint>
#include <cstring>
#include <optional>
#include <string>
#include <string_view>

namespace uk::http::internal {

// A set of bytes, tested with one load.
class ByteSet {
 public:
  // ASCII letters and digits, and the bytes of `others`.
  static constexpr ByteSet AlphanumericAnd(std::string_view others) {
    ByteSet set = ByteSet().With('0', '9').With('A', 'Z').With('a', 'z');
    for (const char c : others) set.members_[static_cast<uint8_t>(c)] = true;
    return set;
  }

  constexpr ByteSet With(int first, int last) const {
    ByteSet set = *this;
    for (int c = first; c <= last; ++c) set.members_[c] = true;
    return set;
  }

  constexpr bool Has(char c) const { return members_[static_cast<uint8_t>(c)]; }

  // Removes the leading members from `text` and returns them.
  constexpr std::string_view Take(std::string_view& text) const {
    size_t length = 0;
    while (length < text.size() && Has(text[length])) ++length;
    const std::string_view taken(text.data(), length);
    text.remove_prefix(length);
    return taken;
  }

  constexpr bool HasAll(std::string_view text) const {
    Take(text);
    return text.empty();
  }

 private:
  std::array<bool, 256> members_{};
};

inline constexpr std::string_view kCrlf = "\r\n";
inline constexpr ByteSet kDigits = ByteSet().With('0', '9');
inline constexpr ByteSet kHexDigits = kDigits.With('a', 'f').With('A', 'F');
inline constexpr ByteSet kSpace = ByteSet().With(' ', ' ').With('\t', '\t');
inline constexpr ByteSet kTokenBytes = ByteSet::AlphanumericAnd("!#$%&'*+-.^_`|~");
inline constexpr ByteSet kFieldValueBytes = kSpace.With('!', '~').With(0x80, 0xff);

// Eight bytes at a time. Each function sets the top bit of the first byte that it looks for, and
// perhaps of later ones.
class Word {
 public:
  static constexpr size_t kSize = sizeof(uint64_t);

  explicit Word(const char* bytes) { std::memcpy(&bits_, bytes, kSize); }

  uint64_t Below(uint8_t limit) const { return (bits_ - kOnes * limit) & ~bits_ & kOnes * 0x80; }
  uint64_t Equal(uint8_t byte) const { return Word(bits_ ^ kOnes * byte).Below(1); }
  // The index of the first byte of a result that is not zero.
  static size_t First(uint64_t found) { return std::countr_zero(found) / 8; }

 private:
  static_assert(std::endian::native == std::endian::little);
  static constexpr uint64_t kOnes = UINT64_MAX / 0xff;

  explicit Word(uint64_t bits) : bits_(bits) {}

  uint64_t bits_;
};

// The same as kFieldValueBytes.Take, which is where most of a head's bytes go.
inline std::string_view TakeFieldValue(std::string_view& text) {
  size_t length = 0;
  for (; length + Word::kSize <= text.size(); length += Word::kSize) {
    const Word word(text.data() + length);
    if (const uint64_t found = word.Below(' ') | word.Equal(0x7f)) {
      length += Word::First(found);
      break;
    }
  }
  while (length < text.size() && kFieldValueBytes.Has(text[length])) ++length;
  const std::string_view taken(text.data(), length);
  text.remove_prefix(length);
  return taken;
}

// `text.find('\n', from)`, without the cost of a call for a short line.
inline size_t FindLineFeed(std::string_view text, size_t from) {
  for (int words = 0; words < 4 && from + Word::kSize <= text.size(); ++words) {
    if (const uint64_t found = Word(text.data() + from).Equal('\n')) {
      return from + Word::First(found);
    }
    from += Word::kSize;
  }
  if (from + Word::kSize <= text.size()) return text.find('\n', from);
  while (from < text.size() && text[from] != '\n') ++from;
  return from < text.size() ? from : std::string_view::npos;
}

constexpr bool IsToken(std::string_view text) { return !text.empty() && kTokenBytes.HasAll(text); }

constexpr char ToLower(char c) { return c >= 'A' && c <= 'Z' ? static_cast<char>(c + 32) : c; }

constexpr int HexValue(char digit) {
  return digit <= '9' ? digit - '0' : ToLower(digit) - 'a' + 10;
}

constexpr bool EqualsIgnoreCase(std::string_view a, std::string_view b) {
  if (a.size() != b.size()) return false;
  for (size_t i = 0; i < a.size(); ++i) {
    if (a[i] != b[i] && ToLower(a[i]) != ToLower(b[i])) return false;
  }
  return true;
}

constexpr std::string_view TrimSpace(std::string_view text) {
  kSpace.Take(text);
  while (!text.empty() && kSpace.Has(text.back())) text.remove_suffix(1);
  return text;
}

// The Take functions remove something from the front of `text`.

constexpr bool TakePrefix(std::string_view& text, std::string_view prefix) {
  if (!text.starts_with(prefix)) return false;
  text.remove_prefix(prefix.size());
  return true;
}

constexpr bool TakePrefixIgnoreCase(std::string_view& text, std::string_view prefix) {
  if (!EqualsIgnoreCase(text.substr(0, prefix.size()), prefix)) return false;
  text.remove_prefix(prefix.size());
  return true;
}

// Returns what precedes `delimiter`, or everything if there is none. The delimiter is dropped.
constexpr std::string_view TakeUntil(std::string_view& text, char delimiter) {
  const std::string_view taken = text.substr(0, text.find(delimiter));
  text.remove_prefix(std::min(taken.size() + 1, text.size()));
  return taken;
}

constexpr std::string_view TakeLine(std::string_view& text) {
  std::string_view line = TakeUntil(text, '\n');
  if (line.ends_with('\r')) line.remove_suffix(1);
  return line;
}

// The next element of a comma-separated list. It may be empty.
constexpr std::string_view TakeElement(std::string_view& list) {
  return TrimSpace(TakeUntil(list, ','));
}

// Digits only. A value past `kHugeNumber` comes back as that, so that no sum of two overflows.
inline constexpr uint64_t kHugeNumber = uint64_t{1} << 62;
inline std::optional<uint64_t> ParseNumber(std::string_view digits, int base = 10) {
  uint64_t value = kHugeNumber;  // from_chars leaves it alone on overflow.
  const char* end = digits.data() + digits.size();
  if (digits.empty() || std::from_chars(digits.data(), end, value, base).ptr != end) {
    return std::nullopt;
  }
  return std::min(value, kHugeNumber);
}

// A number as text, without allocation.
class Digits {
 public:
  explicit Digits(uint64_t value, int base = 10)
      : size_(std::to_chars(text_, text_ + sizeof(text_), value, base).ptr - text_) {}
  operator std::string_view() const { return {text_, size_}; }  // NOLINT(*-explicit-*)

 private:
  char text_[20];
  size_t size_;
};

// Like absl::StrAppend and absl::StrCat, which in some builds of Abseil refuse a std::string_view.
template <typename... Pieces>
void Append(std::string& out, const Pieces&... pieces) {
  (out.append(std::string_view(pieces)), ...);
}

template <typename... Pieces>
std::string Concat(const Pieces&... pieces) {
  std::string out;
  Append(out, pieces...);
  return out;
}

// Appends `text`, with each byte that is not in `plain` written as `marker` and two hex digits.
inline void AppendEscaped(std::string& out, std::string_view text, const ByteSet& plain,
                          std::string_view marker) {
  static constexpr std::string_view kHex = "0123456789ABCDEF";
  for (out += plain.Take(text); !text.empty(); out += plain.Take(text)) {
    const auto byte = static_cast<uint8_t>(text.front());
    Append(out, marker, kHex.substr(byte >> 4, 1), kHex.substr(byte & 15, 1));
    text.remove_prefix(1);
  }
}

}  // namespace uk::http::internal

#endif  // UK_HTTPD_INTERNAL_PROTOCOL_SYNTAX_H_
