"""What the commands in tools/ ask of the checkout."""

import re
import subprocess
import sys
from pathlib import Path
from typing import NoReturn

ROOT = Path(__file__).resolve().parents[2]


def fail(message: str) -> NoReturn:
    sys.exit(f"tools/{Path(sys.argv[0]).name}: {message}")


def run(*command: str | Path) -> str:
    """Runs a command at the top of the checkout and returns its output. Exits if it fails."""
    try:
        result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    except FileNotFoundError:
        fail(f"{command[0]} is not installed")
    if result.returncode != 0:
        sys.stderr.write(result.stderr)
        fail(f"{command[0]} {command[1]} failed")
    return result.stdout


def set_up(group: str) -> None:
    if subprocess.run([ROOT / "tools/setup", group]).returncode != 0:
        sys.exit(1)


def query(expression: str) -> list[str]:
    return run("bazel", "query", "--noimplicit_deps", expression).splitlines()


def component_versions() -> dict[str, str]:
    """Each component's version. A component is a top-level folder with a version.h."""
    return {
        header.parent.name: ".".join(
            re.findall(r"^#define UK_\w+_VERSION_[A-Z]{5} (\d+)$", header.read_text(), re.MULTILINE)
        )
        for header in sorted(ROOT.glob("*/version.h"))
    }


def project_version() -> str:
    """The version of the whole, which only MODULE.bazel states."""
    found = re.search(r'module\([^)]*version = "(.*?)"', (ROOT / "MODULE.bazel").read_text())
    return found[1] if found else fail("MODULE.bazel states no version")


def folder_of(label: str) -> str:
    """The top-level folder that a label such as //sync/internal:x is in. The root's is empty."""
    return re.split("[/:]", label.removeprefix("//"))[0]
