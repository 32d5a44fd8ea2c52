#include "uk/httpd/internal/protocol/listing.h"

#include <algorithm>

#include "uk/httpd/internal/protocol/date.h"
#include "uk/httpd/internal/protocol/syntax.h"
#include "uk/httpd/internal/protocol/url.h"

namespace uk::http::internal {
namespace {

constexpr std::string_view kPreamble = R"(<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>
:root { color-scheme: light dark; font: 15px/1.5 system-ui, sans-serif }
body { max-width: 60rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.4rem; overflow-wrap: anywhere }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .5rem; border-bottom: 1px solid #8883; text-align: right }
td { white-space: nowrap }
tr > :first-child { width: 100%; text-align: left; white-space: pre-wrap; overflow-wrap: anywhere }
@media (max-width: 36rem) { tr > :last-child { display: none } }
</style>
)";

// The browser shows bytes that are not UTF-8 as U+FFFD. The link keeps them.
std::string EscapeHtml(std::string_view text) {
  std::string escaped;
  for (const char c : text) {
    if (c == '&' || c == '<' || c == '>' || c == '"' || c == '\'') {
      Append(escaped, "&#", Digits(c), ";");
    } else if (static_cast<uint8_t>(c) < ' ' || c == '\x7f') {
      escaped += "&#xFFFD;";
    } else {
      escaped += c;
    }
  }
  return escaped;
}

void AppendRow(std::string& page, const DirectoryEntry& entry) {
  const std::string_view slash = entry.is_directory ? "/" : "";
  Append(page, "<tr><td><a href=\"", EncodePath(entry.name), slash, "\">", EscapeHtml(entry.name),
         slash, "</a><td>");
  if (!entry.is_directory) Append(page, Digits(entry.size));
  page += "<td>";
  AppendHttpDate(page, entry.modified);
  page += "</tr>\n";
}

}  // namespace

std::string RenderListing(std::string_view path, Directory directory) {
  std::sort(directory.entries.begin(), directory.entries.end(),
            [](const DirectoryEntry& a, const DirectoryEntry& b) {
              return a.is_directory != b.is_directory ? a.is_directory : a.name < b.name;
            });
  const std::string title = "Index of " + EscapeHtml(path);
  std::string page = Concat(kPreamble, "<title>", title, "</title>\n<h1>", title, "</h1>\n");
  if (!directory.complete) {
    Append(page, "<p>This directory is too large to list. These are ",
           Digits(directory.entries.size()), " of its entries.</p>\n");
  }
  page += "<table>\n<tr><th>Name<th>Bytes<th>Modified</tr>\n";
  if (path != "/") page += "<tr><td><a href=\"../\">../</a><td><td></tr>\n";
  for (const DirectoryEntry& entry : directory.entries) AppendRow(page, entry);
  page += "</table>\n";
  return page;
}

}  // namespace uk::http::internal
