"""Whatever the manual or the source cites is in the bibliography."""

import calendar
import re

from tests.support.common import ROOT

PAGE = ROOT / "docs" / "bibliography.md"
NAME = r"[A-Z][a-z]+(?:[A-Z][a-z]+)?"
AUTHORS = rf"((?:{NAME}, )*(?:{NAME} and )?{NAME})(?: et al\.|'s)?"
CITATION = re.compile(rf"{AUTHORS} (?:\(((?:19|20)\d\d)\)|((?:19|20)\d\d)[);])")


def test_every_citation_has_an_entry():
    entries = re.findall(r"^[-|] (.*?) \((\d{4})\)\.", PAGE.read_text(encoding="utf-8"), re.MULTILINE)
    known = {(name, year) for authors, year in entries for name in re.findall(NAME, authors)}
    files = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("sample_data/*.md"), *ROOT.glob("surcli/**/*.py")]
    cited = {
        (re.findall(NAME, authors)[-1], alone or within)
        for path in files
        for authors, alone, within in CITATION.findall(" ".join(path.read_text(encoding="utf-8").split()))
    }
    months = {*calendar.month_name, *calendar.month_abbr}
    assert {("Zellner", "1962"), ("Smith", "1995"), ("Chung", "2015")} <= cited
    assert {(name, year) for name, year in cited if name not in months} - known == set()
