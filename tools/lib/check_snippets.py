#!/usr/bin/env python3
"""Checks that the C, C++ and CMake blocks of Markdown files are excerpts of files that are built.

tools/lint runs it at the top of the checkout, after writing compile_commands.json.
"""

import json
import re
import subprocess
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

BLOCK = re.compile(
    r"^[ \t]*```(?:c|h|cc|cpp|cxx|c\+\+|cmake)[ \t]*\n(.*?)^[ \t]*```",
    re.MULTILINE | re.DOTALL | re.IGNORECASE,
)
SKIP = "// ..."


def significant_lines(text: str) -> list[str]:
    return [line.strip() for line in text.splitlines() if line.strip()]


def lines_matched(snippet: list[str], source: list[str]) -> int:
    """How many of the snippet's leading lines are an excerpt of the source."""
    ends = set(range(len(source) + 1))  # Where in the source the next line may be.
    for count, line in enumerate(snippet):
        if line == SKIP:
            ends = set(range(min(ends), len(source) + 1))
        else:
            ends = {end + 1 for end in ends if source[end:end + 1] == [line]}
        if not ends:
            return count
    return len(snippet)


def problems(markdown: str, sources: dict[str, list[str]]) -> Iterator[tuple[int, str]]:
    """Yields the line number and a description of each block that is not an excerpt."""
    for block in BLOCK.finditer(markdown):
        snippet = significant_lines(block[1])
        count, closest = max((lines_matched(snippet, text), name) for name, text in sources.items())
        if count < len(snippet):
            where = f"it departs from {closest} at" if count else "none has"
            yield (
                markdown.count("\n", 0, block.start()) + 1,
                f"this block is not an excerpt of a compiled file: {where} '{snippet[count]}'",
            )


def built_files() -> Iterable[Path]:
    """What Bazel compiles, the headers, and the outside consumers, which their test builds."""
    names = [entry["file"] for entry in json.loads(Path("compile_commands.json").read_text())]
    names += subprocess.check_output(
        ["git", "ls-files", "-z", "-co", "--exclude-standard", "*.h", "tests/consumers"], text=True
    ).split("\0")
    return filter(Path.is_file, map(Path, names))


def main() -> int:
    sources = {str(path): significant_lines(path.read_text()) for path in built_files()}
    status = 0
    for page in sys.argv[1:]:
        for line, problem in problems(Path(page).read_text(), sources):
            print(f"{page}:{line}: {problem}")
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
