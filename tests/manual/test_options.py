"""The page of options is made from their declarations."""

from surcli.base.options.estimation import TUNING
from surcli.estimation.estimators.registry import METHODS
from surcli.interface.cli.main import app
from surcli.interface.cli.parameters import metavar_of
from tests.support.common import ROOT
from tests.support.pages import REMEDY, REWRITE

PAGE = ROOT / "docs" / "options.md"
OPENING = """# All options

To find an option, search this page or run `sur COMMAND --help`, which has the same text:

```sh
sur estimate --help
```

In [Python](python.md) and in a [model file](models.md#options-in-a-file), an option's name has underscores and no
dashes, unless the table gives another. If you give an option twice that takes one value, the last counts, with a
warning. `sur` itself takes `--version`, `--install-completion` and `--show-completion`.
"""


def row(option, commands):
    flags = ", ".join(f"`{flag}`" for flag in option.flag.replace("/", " ").split()[:-1])
    last = " ".join(filter(None, [option.flag.replace("/", " ").split()[-1], metavar_of(option)]))
    text = [option.description.replace("*", "\\*").replace("|", "\\|")]
    if option.is_list and not option.commas:
        text.append("May be repeated.")
    if takers := [f"`{name}`" for name, method in METHODS.items() if option.name in method.options]:
        text.append(f"For {', '.join(takers)}.")
    if "--" + option.name.replace("_", "-") not in option.flag:
        text.append(f"In Python and in a model file it is `{option.name}`.")
    where = "all" if len(commands) == len(app.registered_commands) else ", ".join(commands)
    return f"| {flags + ', ' if flags else ''}`{last}` | {' '.join(text)} | {where} |"


def page():
    users = {}
    for command in app.registered_commands:
        for option in command.callback.options.values():
            if not option.is_argument:
                users.setdefault(option, []).append(command.name)
    sections = {}
    for option, commands in users.items():
        sections.setdefault(option.heading, []).append(row(option, commands))
    titles = sorted(sections, key=lambda title: (title == TUNING, title == "General"))
    head = "| option | meaning | commands |\n| --- | --- | --- |\n"
    return OPENING + "".join(f"\n## {title}\n\n{head}" + "\n".join(sections[title]) + "\n" for title in titles)


def test_the_page_is_current():
    if REWRITE:
        PAGE.write_text(page(), encoding="utf-8")
    assert PAGE.read_text(encoding="utf-8") == page(), REMEDY
