import unittest

from layering import breaches


def found(path, line):
    return list(breaches(path, f"// A comment.\n{line}\n"))


class LayeringTest(unittest.TestCase):
    def test_public_headers_own_internals_and_the_interface_below_are_allowed(self):
        for path, header in [
            ("reactor/runtime.cc", "uk/sched/scheduler.h"),
            ("reactor/runtime.cc", "uk/sched/internal/interface.h"),
            ("reactor/runtime.cc", "uk/reactor/internal/backends/backend.h"),
            ("syscalls/c_api/thread.cc", "uk/arch/internal/interface.h"),
            ("uk.h", "uk/sched/internal/c_interface.h"),
            ("httpd/server.cc", "uk/httpd/internal/router.h"),
            ("httpd/server.cc", "absl/strings/internal/x.h"),
        ]:
            self.assertEqual(found(path, f'#include "{header}"'), [], header)

    def test_any_other_internal_header_is_a_breach_however_it_is_spelled(self):
        for line in [
            '#include "uk/sync/internal/parker.h"',
            "#  include <uk/sync/internal/parker.h>",
            '#include "sync/internal/parker.h"',
            '#include "../sync/internal/parker.h"',
            '#include "uk/reactor/../sync/internal/parker.h"',
        ]:
            [breach] = found("reactor/runtime.cc", line)
            self.assertRegex(breach, r"^reactor/runtime.cc:2: .*sync/internal/parker.h is private")

    def test_an_interface_is_only_for_the_components_above(self):
        for path in ["sync/mutex.cc", "httpd/server.cc", "docs/examples/a.cc", "tests/io/a.cc"]:
            [breach] = found(path, '#include "uk/sched/internal/interface.h"')
            self.assertIn("only the components above sched", breach)
        self.assertTrue(found("context/context.cc", '#include "uk/sync/internal/interface.h"'))
        self.assertTrue(found("tests/io/a.cc", '#include "uk/httpd/internal/router.h"'))

    def test_httpd_and_the_examples_may_not_name_the_internal_namespace(self):
        for path in ["httpd/server.cc", "docs/examples/a.cc"]:
            self.assertTrue(found(path, "uk::internal::Parker::Current();"))
        self.assertEqual(found("httpd/server.cc", "uk::http::internal::Router router;"), [])

    def test_only_the_runtimes_own_code_is_kept_from_the_standard_locks(self):
        [breach] = found("sched/offload.h", "std::mutex mutex_;")
        self.assertIn("use arch's KernelMutex", breach)
        self.assertEqual(found("sched/offload.h", "int a;  // Unlike std::mutex."), [])
        for path in ["sched/offload_test.cc", "sync/testing/cast.h", "httpd/server.cc"]:
            self.assertEqual(found(path, "std::condition_variable changed;"), [])


if __name__ == "__main__":
    unittest.main()
