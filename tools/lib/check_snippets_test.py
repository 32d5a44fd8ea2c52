import unittest

from check_snippets import problems, significant_lines

SOURCES = {
    "a.cc": significant_lines("int main() {\n  One();\n\n  Two();\n  Three();\n}\n// Four();\n"),
    "b.cc": significant_lines("Five();\n"),
}


def check(code, language="cpp"):
    return list(problems(f"Text.\n\n```{language}\n{code}\n```\n", SOURCES))


class CheckSnippetsTest(unittest.TestCase):
    def test_indentation_and_blank_lines_do_not_matter(self):
        self.assertEqual(check("One();\n      Two();\n\nThree();"), [])

    def test_a_missing_line_is_reported_with_the_closest_file(self):
        [(line, problem)] = check("One();\nThree();")
        self.assertEqual(line, 3)
        self.assertIn("a.cc at 'Three();'", problem)

    def test_an_ellipsis_skips_only_forward_and_within_one_file(self):
        self.assertEqual(check("One();\n// ...\nThree();\n// ..."), [])
        self.assertTrue(check("Three();\n// ...\nOne();"))
        self.assertTrue(check("One();\n// ...\nFive();"))

    def test_code_in_a_comment_is_not_a_source(self):
        self.assertTrue(check("Four();"))

    def test_only_compiled_languages_are_checked(self):
        for language in ["c", "C++", "cmake"]:
            self.assertTrue(check("Nowhere();", language))
        for language in ["sh", "console", ""]:
            self.assertEqual(check("Nowhere();", language), [])


if __name__ == "__main__":
    unittest.main()
