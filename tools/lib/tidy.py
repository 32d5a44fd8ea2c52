#!/usr/bin/env python3
"""Runs clang-tidy on the given files. tools/lint calls it, beside compile_commands.json.

Nearly all of clang-tidy's time goes into the system headers, so sources are checked in batches, as
one translation unit each. The sources of a batch that does not compile are checked one by one.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

BATCH_SIZE = 16
# The name that an unindented line declares. It only has to be right often.
DECLARED = re.compile(
    r"^(?:(?:class|struct|enum class|enum) (?:\w+ )?([\w:]+) (?:final )?[{:]"
    r"|(?!namespace|using \w+::|static_assert)[a-z\[A-Z][^(={\n]* [*&]*([\w:]+)(?:\[\])? ?[(={;])",
    re.MULTILINE,
)
# A macro could change the sources that follow, or come too late for its own.
SETS_MACROS = re.compile(r"^#(?:define|undef) |^BENCHMARK_MAIN", re.MULTILINE)


@dataclass
class Batch:
    kind: tuple[str, ...]
    files: list[str] = field(default_factory=list)
    names: set[str] = field(default_factory=set)
    folders: dict[str, None] = field(default_factory=dict)  # For -iquote.


def make_batches(commands: dict[str, list[str]]) -> list[Batch]:
    """Puts together sources that have the same flags and seem to declare different names."""
    batches: list[Batch] = []
    for file, arguments in sorted(commands.items()):
        flags = " ".join(arguments[1:-2])
        text = Path(file).read_text()
        names = {found[1] or found[2] for found in DECLARED.finditer(text)}
        if not file.endswith(".cc") or SETS_MACROS.search(text):
            batches.append(Batch((), [file]))
            continue
        kind = tuple(re.sub(r"-iquote \S+", "", flags).split())
        suitable = (
            batch
            for batch in batches
            if batch.kind == kind and len(batch.files) < BATCH_SIZE and not batch.names & names
        )
        batch = next(suitable, None) or Batch(kind)
        if not batch.files:
            batches.append(batch)
        batch.files.append(file)
        batch.names |= names
        batch.folders.update(dict.fromkeys(re.findall(r"-iquote (\S+)", flags)))
    return sorted(batches, key=lambda batch: -len(batch.files))


def clang_tidy(*arguments: str) -> str:
    """What it found. That is never empty if it failed."""
    command = ["clang-tidy", "--quiet", "--config-file=.clang-tidy"]
    command += ["--extra-arg=-fno-caret-diagnostics", *arguments]
    result = subprocess.run(command, capture_output=True, text=True)
    return result.stdout + result.stderr if result.returncode != 0 else ""


def check(batch: Batch) -> list[str]:
    if len(batch.files) > 1:
        with tempfile.NamedTemporaryFile("w", suffix=".cc") as unit:
            unit.writelines(f'#include "{file}"\n' for file in batch.files)
            unit.flush()
            folders = [f"-iquote{folder}" for folder in [".", *batch.folders]]
            findings = clang_tidy(unit.name, "--", *batch.kind, *folders)
        if "[clang-diagnostic-error]" not in findings:
            return [findings]
    return [clang_tidy("-p", ".", file) for file in batch.files]


def main() -> int:
    entries = json.loads(Path("compile_commands.json").read_text())
    commands = {entry["file"]: entry["arguments"] for entry in entries}
    batches = make_batches({file: commands[file] for file in sys.argv[1:] if file in commands})
    batches += [Batch((), [file]) for file in sys.argv[1:] if file.endswith(".h")]
    reported = {""}
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        for results in pool.map(check, batches):
            for findings in results:
                if findings not in reported:
                    print(re.sub(r"(?m)^/.*/ukthreads_include/uk/", "", findings), end="")
                reported.add(findings)
    return 1 if len(reported) > 1 else 0


if __name__ == "__main__":
    sys.exit(main())
