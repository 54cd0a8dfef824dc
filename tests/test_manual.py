"""The manual's snippets run as written, and its links lead somewhere.

A page's `sh` and `python` blocks run in order in one empty folder, and the Python blocks share
their names. A block with `title="NAME"` is written to that file instead.
"""

import json
import re
import sys
from pathlib import Path
from urllib.parse import unquote

import pytest
from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[1]
PAGES = ["README.md", *sorted(f"docs/{page.name}" for page in ROOT.glob("docs/*.md"))]
QUICK = {"docs/install.md"}
# These need a checkout or root, and the environment is active already.
NOT_RUN = re.compile(r"^\s*((make|git|sudo)\b|(\.|source) \S*activate\b)(.*\\\n)*.*", re.MULTILINE)
RUNNER = """
import json, os, pathlib, subprocess, sys

environment, names = dict(os.environ), {"__name__": "__main__"}
for line, language, title, text in json.loads(sys.argv.pop()):
    print(f"--- the block at line {line}", flush=True)
    if title:
        pathlib.Path(title).parent.mkdir(parents=True, exist_ok=True)
        pathlib.Path(title).write_text(text, encoding="utf-8")
    elif language == "sh":
        subprocess.run(["bash", "-e", "-c", text], env=environment, check=True)
    else:
        exec(compile(text, f"the block at line {line}", "exec"), names)
"""


def tokens(text):
    return MarkdownIt().enable("table").parse(text)


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(text):
    found = []
    for fence in (token for token in tokens(text) if token.type == "fence"):
        language, title = fence.info.partition(" ")[0], re.search(r'title="(.+?)"', fence.info)
        content = NOT_RUN.sub("", fence.content) if language == "sh" else fence.content
        if title or (language in ("sh", "python") and content.strip()):
            found.append((fence.map[0] + 1, language, title and title[1], content))
    return found


def anchors(text):
    parsed = tokens(text)
    headings = [
        parsed[k + 1].content for k, token in enumerate(parsed) if token.type == "heading_open"
    ]
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(text):
    inline = [child for token in tokens(text) for child in token.children or []]
    targets = [token.attrs.get("href") or token.attrs.get("src") for token in inline]
    targets += re.findall(r'<img[^>]* src="([^"]+)"', text)
    return [unquote(target) for target in targets if target and not re.match(r"\w+:", target)]


@pytest.mark.timeout(1000)
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[] if page in QUICK else [pytest.mark.slow])
        for page in PAGES
        if blocks(read(page))
    ],
)
def test_snippets_run(page, shell):
    shell(sys.executable, "-c", RUNNER, json.dumps(blocks(read(page))), timeout=900)


def test_a_failing_snippet_is_noticed(shell):
    page = '```toml title="a.toml"\nx = 1\n```\n```sh\nmake run\ncat a.toml\nfalse\ntrue\n```\n'
    assert "x = 1" in shell(sys.executable, "-c", RUNNER, json.dumps(blocks(page)), code=1).stdout


@pytest.mark.parametrize("page", PAGES)
def test_links_and_images_exist(page):
    broken = []
    for link in links(read(page)):
        name, _, anchor = link.partition("#")
        target = (ROOT / page).parent / name if name else ROOT / page
        if not target.exists() or (anchor and anchor not in anchors(read(target))):
            broken.append(link)
    assert broken == []
