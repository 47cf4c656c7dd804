"""The hooks that MkDocs calls as it builds the site."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Make the README the front page."""
    readme = Path(config.docs_dir).with_name("README.md").read_text(encoding="utf-8")
    files.append(File.generated(config, "index.md", content=readme.replace("](docs/", "](").replace('"docs/', '"')))
    return files


def on_page_content(html: str, **_: object) -> str:
    """Drop the Sphinx roles of the docstrings, such as ``:func:``, which Markdown does not know."""
    return re.sub(r":(?:class|func|meth):(?=<code>)", "", html)
