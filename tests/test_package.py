import ast
import re
from pathlib import Path

import pytest

import bayes_nsbr as nsbr

ROOT, PACKAGE = Path(__file__).parent.parent, Path(nsbr.__file__).parent


def test_imports_run_down_the_table_of_the_layout():
    page = (ROOT / "docs" / "contributing.md").read_text()
    rows = re.findall(r"^\| (`.*?) \|", page, re.M)
    rank = {name: k for k, row in enumerate(rows) for name in re.findall(r"`(\w+)`", row)}
    checked = 0
    for path in set(PACKAGE.rglob("*.py")) - set(PACKAGE.glob("__*")):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("bayes_nsbr"):
                for other in node.module.split(".")[1:2] or [a.name for a in node.names]:
                    assert rank[other] <= rank[own], f"{path.name} in {own} imports {other}"
                    checked += 1
    assert checked > 100


def test_a_name_has_one_meaning():
    """Commands, agencies and plots repeat names by design: each offers the same few functions."""
    homes = {}
    for path in PACKAGE.rglob("*.py"):
        if not {"_cli", "agencies", "plots"} & set(path.parts):
            for node in ast.parse(path.read_text()).body:
                if isinstance(node, ast.ClassDef | ast.FunctionDef) and node.name[0] != "_":
                    homes.setdefault(node.name, []).append(path.name)
    assert len(homes) > 300 and not {name: own for name, own in homes.items() if len(own) > 1}


def test_the_reference_lists_exactly_the_public_names():
    page = (ROOT / "docs" / "reference.md").read_text()
    listed = set(
        re.findall(r"`(\w+)`", page[page.index("## Functions") : page.index("## Commands")])
    )
    public = {name for name in dir(nsbr) if not name.startswith("_")}
    assert public == listed - {"ValueError", "z"}
    assert all(getattr(nsbr, name).__doc__ for name in public)


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
