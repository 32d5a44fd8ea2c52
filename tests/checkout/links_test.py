"""A link in a Markdown file leads to a file, and to a heading if it names one."""

import re
import subprocess
import unittest
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text())


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def leads_somewhere(page, link):
    name, _, anchor = link.partition("#")
    target = page.parent / name if name else page
    return target.exists() and (not anchor or anchor in anchors(target))


class LinksTest(unittest.TestCase):
    def test_every_link_within_the_project_leads_somewhere(self):
        names = subprocess.check_output(["git", "ls-files", "*.md"], cwd=ROOT, text=True).split()
        links = [
            (name, link)
            for name in names
            for link in re.findall(r"\]\(([^):]+)\)", re.sub(r"`.*?`", "", prose(ROOT / name)))
        ]
        self.assertIn(("README.md", "docs/tutorial.md"), links)
        broken = [f"{page}: {to}" for page, to in links if not leads_somewhere(ROOT / page, to)]
        self.assertFalse(broken, "\n".join(["", *broken]))
