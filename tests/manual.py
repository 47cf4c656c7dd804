"""Read the pages of the manual, and run their examples."""

import re
import shlex
from pathlib import Path

from satpy_avhrr_pathfinder.cli.main import main

ROOT = Path(__file__).parent.parent


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


def examples(page, language="python"):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)


def run_examples(page, **names):
    """Run a page's Python with these names defined, and return all the names that it leaves."""
    for example in examples(page):
        exec(example, names)
    return names


def follow(page, changes=None):
    """Run a page's Python and commands in their order, as a reader would, and return the names that they leave.

    A block of CSV is saved under the last file name that the text before it gives. ``changes`` maps pieces
    of the page to what stands in for them.
    """
    names, content = {}, text(page)
    for old, new in (changes or {}).items():
        assert old in content, old
        content = content.replace(old, new)
    for before, language, block in re.findall(r"(.*?)```(\w+)\n(.*?)```", content, re.DOTALL):
        if language == "python":
            exec(block, names)
        elif language == "csv":
            Path(re.findall(r"`([\w-]+\.csv)`", before)[-1]).write_text(block, encoding="utf-8")
        elif language == "sh":
            for line in block.splitlines():
                program, *arguments = shlex.split(line)
                assert (program, main(arguments)) == ("avhrr-pathfinder", 0), line
    return names
