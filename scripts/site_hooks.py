"""MkDocs hooks: the README and the notebook become pages, and the search's entries get context.

Links are written for a reader of the checkout. These hooks turn them into links within the site,
where MkDocs checks them, and bring along the files of the checkout that they lead to.
"""

import json
import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[1]
NOTEBOOK = "tilt-test.ipynb"
NOTEBOOK_PAGE = "tilt-test-notebook.md"
_PAGES = {"README.md": "index.md", f"docs/{NOTEBOOK}": NOTEBOOK_PAGE}
_LINKED_PATH = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    def link_in_site(link: str, folder: str) -> str:
        path = posixpath.normpath(posixpath.join(folder, link))
        if path in _PAGES:
            return _PAGES[path]
        if path.startswith("docs/"):
            return path.removeprefix("docs/")
        copy = f"checkout/{path}"
        if (ROOT / path).is_file() and not files.get_file_from_path(copy):
            files.append(File.generated(config, copy, abs_src_path=str(ROOT / path)))
        return copy

    def relinked(text: str, folder: str) -> str:
        return _LINKED_PATH.sub(lambda link: link_in_site(link[0], folder), text)

    for page in files.documentation_pages():
        page.content_string = relinked(page.content_string, "docs")
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    files.append(File.generated(config, "index.md", content=relinked(readme, "")))
    files.append(File.generated(config, NOTEBOOK_PAGE, content=_notebook_markdown()))
    return files


def _notebook_markdown() -> str:
    """The notebook's text and code. A browser would show the file itself as raw JSON."""
    cells = json.loads((ROOT / "docs" / NOTEBOOK).read_text(encoding="utf-8"))["cells"]
    parts = []
    for cell in cells:
        text = "".join(cell["source"])
        parts.append(f"```python\n{text}\n```" if cell["cell_type"] == "code" else text)
    download = f'<a href="{NOTEBOOK}" download>Download the notebook</a>'
    parts.insert(1, f"{download} and run it in Jupyter to see its tables and figures.")
    return "\n\n".join(parts)


@event_priority(-100)  # after the search plugin has written its index
def on_post_build(config: MkDocsConfig) -> None:
    """List sections only, each with its page's title: several pages have an "Accuracy"."""
    path = Path(config.site_dir) / "search" / "search_index.json"
    index = json.loads(path.read_text(encoding="utf-8"))
    sections = [entry for entry in index["docs"] if "#" in entry["location"]]
    titles: dict[str, str] = {}
    for section in sections:
        page = section["location"].partition("#")[0]
        if page in titles:
            section["title"] = f"{titles[page]} / {section['title']}"
        else:
            titles[page] = section["title"]
    path.write_text(json.dumps({**index, "docs": sections}), encoding="utf-8")
