"""The manual's snippets run, its links lead somewhere, and it names the whole API."""

import re
import runpy

import matplotlib.pyplot as plt
import pytest

import holod_jl as hl
from holod_jl.cases.case import read_case
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page, language="python"):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if snippets(page)], ids=lambda page: page.name
)
def test_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "page.py").write_text("\n".join(snippets(page)), encoding="utf-8")
    try:
        assert runpy.run_path("page.py")["hl"] is hl
    except hl.JuliaBackendError as error:
        pytest.skip(str(error))
    finally:
        plt.close("all")
    for text in snippets(page, "toml"):  # which may read a file that the snippets wrote
        (tmp_path / "case.toml").write_text(text, encoding="utf-8")
        assert read_case(tmp_path / "case.toml").space.choice is not None


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_gallery_has_every_example_and_the_bibliography_every_key():
    text = {page.name: page.read_text(encoding="utf-8") for page in PAGES}
    examples = [path.name for path in (ROOT / "examples").glob("*.*")]
    assert [name for name in examples if f"examples/{name})" not in text["gallery.md"]] == []
    keys = set(re.findall(r"\[[A-Z][A-Za-z]+\d\d\]", " ".join(text.values())))
    assert keys and all(f"| {key} |" in text["bibliography.md"] for key in keys)


def test_every_public_name_and_page_is_listed():
    api, readme = (
        path.read_text(encoding="utf-8") for path in (ROOT / "docs" / "api.md", PAGES[0])
    )
    assert [name for name in hl.__all__ if f"`{name}" not in api] == ["__version__"]
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
