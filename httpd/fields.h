// The header fields of a message, as a view of the bytes that arrived.
//
//   if (auto agent = request.fields().Find("User-Agent")) Use(*agent);
//   for (auto [name, value] : request.fields()) Use(name, value);

#ifndef UK_HTTPD_FIELDS_H_
#define UK_HTTPD_FIELDS_H_

#include <optional>
#include <string_view>

namespace uk::http {

struct Field {
  std::string_view name;   // In the sender's case.
  std::string_view value;  // Without the space around it.
};

class Fields {
 public:
  class Iterator {
   public:
    const Field& operator*() const { return field_; }
    Iterator& operator++();
    bool operator==(const Iterator& other) const {
      return field_.name.data() == other.field_.name.data();
    }

   private:
    friend class Fields;

    std::string_view rest_;
    Field field_;
  };

  Fields() = default;
  // `lines` is any number of well-formed "name: value\r\n" lines, and must outlive the view.
  explicit Fields(std::string_view lines) : lines_(lines) {}

  // The value of the first field of this name, in any case.
  std::optional<std::string_view> Find(std::string_view name) const;

  // Whether `element` is in the comma-separated list that the fields of this name make together.
  // Case does not matter.
  bool Lists(std::string_view name, std::string_view element) const;

  // Every field, in the order of arrival.
  Iterator begin() const {
    Iterator first;
    first.rest_ = lines_;
    return ++first;
  }
  Iterator end() const { return {}; }

 private:
  std::string_view lines_;
};

}  // namespace uk::http

#endif  // UK_HTTPD_FIELDS_H_
