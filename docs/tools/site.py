"""MkDocs hooks: add the README, the notebooks and the docstrings as pages, and list the papers."""

import re
from pathlib import Path

from markdown.extensions import Extension
from markdown.preprocessors import Preprocessor
from mkdocs.structure.files import File
from nbconvert import MarkdownExporter

import lcm_pymc as lcm

ROOT = Path(__file__).parents[2]
_FROM_THE_ROOT = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}


class _Examples(Extension, Preprocessor):
    """Set a docstring's `>>>` lines as code, and not as quotations."""

    def extendMarkdown(self, md):
        md.preprocessors.register(self, "examples", 10)

    def run(self, lines):
        return ["    " * line.startswith(">>> ") + line for line in lines]


def on_config(config):
    config.markdown_extensions.append(_Examples())
    zoo = next(section["The zoo"] for section in config.nav[1:] if "The zoo" in section)
    for path in sorted(ROOT.glob("docs/papers/*.md")):
        title, name = path.read_text("utf-8").partition("\n")[0].removeprefix("# "), path.name
        pages = {
            "The paper": f"papers/{name}",
            "Lesson": f"notebooks/{name}",
            "Tables": f"papers/tables/{name}",
        }
        zoo.append({title: [{label: page} for label, page in pages.items()]})


def on_files(files, config):
    def add(name, content):
        files.append(File.generated(config, name, content=content))

    for source, name in _FROM_THE_ROOT.items():
        add(name, (ROOT / source).read_text("utf-8").replace("](docs/", "]("))
    add("LICENSE.txt", (ROOT / "LICENSE").read_bytes())
    add("CITATION.cff", (ROOT / "CITATION.cff").read_bytes())
    for path in ROOT.glob("notebooks/*.ipynb"):
        text, found = MarkdownExporter().from_filename(path, {"output_files_dir": path.stem})
        add(f"notebooks/{path.stem}.md", text.replace("](../docs/", "](../"))
        for name, picture in found["outputs"].items():
            add(f"notebooks/{name}", picture)
    names = [name for name in lcm.__all__ if not name.startswith("_") and name != "models"]
    names += ["models.zoo", "models.reproduce"]
    add("api.md", "# Functions and classes\n\n" + "\n\n".join(f"::: lcm_pymc.{name}" for name in names))


def on_page_markdown(markdown, **_):
    markdown = re.sub(r"\]\((\.\./)*\.\./(?=notebooks/|README)", lambda found: found[0][:-3], markdown)
    markdown = re.sub(r"\.ipynb(?=[)#])", ".md", markdown).replace("](LICENSE)", "](LICENSE.txt)")
    return re.sub(r"(?<=[(/])(README|CONTRIBUTING)\.md", lambda found: _FROM_THE_ROOT[found[0]], markdown)
