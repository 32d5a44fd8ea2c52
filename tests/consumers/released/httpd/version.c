// This header is C too.

#include "uk/httpd/version.h"

UK_REQUIRE_VERSION(HTTPD, 1, 0);
