import re

import pytest

from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    ("page", "printed"),
    [
        ("receiver-functions", "thickness_km=35.0, vp_vs=1.75"),
        ("inversion", "1.5"),
        ("lithosphere", "24.0"),
    ],
)
def test_the_last_python_example_of_a_page_runs(page, printed, capsys):
    *_, example = re.findall(r"```python\n(.*?)```", (ROOT / f"docs/{page}.md").read_text(), re.S)
    exec(example, {})
    assert printed in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        text = (page.parent / (target or page.name)).read_text()
        headings = [
            re.sub(r"[^\w ]", "", h).lower().replace(" ", "-")
            for h in re.findall("^#+ (.*)", text, re.M)
        ]
        assert not anchor or anchor.replace("-", "") in [h.replace("-", "") for h in headings]
