"""Another commit of this project, exported and built in the cache, to measure beside this one."""

import subprocess
import tempfile
from collections.abc import Iterable
from pathlib import Path

from workbench import ROOT, BenchError, run, setup_cache

RELEASE = "4cc21a840e9421493b1c90593fed4636dc2da921"

# Its Bazel server stays for the next run, but not for the default three hours.
_BAZEL = ("bazel", "--max_idle_secs=600")


def resolve(repository: Path, revision: str) -> str:
    """The full name of the commit."""
    parse = ["rev-parse", "--verify", "--quiet", "--end-of-options", f"{revision}^{{commit}}"]
    try:
        return run(["git", "-C", str(repository), *parse]).strip()
    except (BenchError, FileNotFoundError):
        raise BenchError(
            f"git finds no commit '{revision}' in {repository}; "
            "fetch it, or name another with --baseline"
        ) from None


def export(repository: Path, commit: str, folder: Path) -> Path:
    """The commit's files in a folder of its name, which is either whole or absent."""
    tree = folder / commit
    if not tree.exists():
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as partial:
            archive, files = Path(partial, "archive.tar"), Path(partial, "files")
            files.mkdir()
            run(["git", "-C", repository, "archive", "--output", archive, commit])
            run(["tar", "--extract", "--file", archive, "--directory", files])
            files.rename(tree)
    return tree


def prepare(revision: str, labels: Iterable[str]) -> Path:
    """Builds these targets at `revision`, and returns its tree, which is named by the commit."""
    tree = export(ROOT, resolve(ROOT, revision), setup_cache() / "baseline")
    print(f"The baseline is {tree}", flush=True)
    # Both sides must be built with the same options.
    options = ROOT / "user.bazelrc"
    (tree / options.name).write_text(options.read_text() if options.exists() else "")
    if subprocess.run([*_BAZEL, "build", "--show_result=0", *sorted(labels)], cwd=tree).returncode:
        raise BenchError(f"bazel could not build the programs of '{revision}'")
    return tree
