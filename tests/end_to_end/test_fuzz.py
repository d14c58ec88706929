"""Any formula, filter or statement gives a result or a coded error, in bounded time and memory.

For a longer search: python -m tests.end_to_end.test_fuzz LANGUAGE[,LANGUAGE...] SEED COUNT
"""

import random
import subprocess
import sys
import warnings

import numpy as np
import polars as pl
import pytest

import surcli
from surcli.base.errors import SurError
from tests.support.common import ROOT, panel

resource = pytest.importorskip("resource")

CPU_SECONDS = 60
"""For one input. It guards against a hang: none of them needs a tenth of it."""
MEMORY = 3 * 2**30
MANY = [f"v{number}" for number in range(25)]
NUMBERS = ["0", "1", "2", "3", "-1", "0.5", "40", "1000", "2000000000", "1e308", "1e999", "1e-320", "9" * 30]

# A grammar gives each <symbol> its choices. One that holds @ is nested in itself many times.
FORMULA = {
    "start": ["y ~ <terms>", "y ~ <terms>", "y ~ x1 + I(<value>)", "<value> ~ x1"],
    "terms": [
        *("<factor>", "<factor>", "<terms> + <terms>", "<terms> <on terms> <terms>", "(<terms>)^<number>"),
        *("(<terms>) <on terms> (<terms>)", "<terms> - 1", "<many>", "(<many>)^<number>", "(@)", "(@ + <name>)^2"),
        "(@) <on terms> <name>",
    ],
    "on terms": ["*", ":", "/", "-", "%in%", "**"],
    "many": [sign.join(MANY[:size]) for sign in "+*:/" for size in (4, 25)] + [":".join(f"C({v})" for v in MANY)],
    "factor": [
        *("<name>", "<name>", "I(<value>)", "{<value>}", "C(<value>)", "C(<name>, <contrast>)", "log(<value>)"),
        *("poly(<value>, <number>)", "poly(x1, <number>, raw=True)", "<spline>(<value>, df=<number>)"),
        *("bs(x1, degree=<number>)", "bs(x1, None, [<number>], <number>)", "lag(<value>, <number>)"),
    ],
    "spline": ["bs", "cr", "cc"],
    "contrast": ["contr.sum", "contr.poly", "Treatment(<number>)", "levels=[<number>, <text>]"],
    "value": [
        *("<name>", "<name>", "<number>", "<value> <sign> <value>", "(<value>) <sign> <number>", "<name> == <text>"),
        *("<function>(<value>)", "<with number>(<value>, <number>)", "where(<value>, <value>, <value>)", "<factor>"),
        *("<value> in [<number>, <text>]", "-<value>", "!(<value>)", "(0 <= @ <= 1)", "<function>(@)", "(@)^9"),
    ],
    "sign": ["+", "-", "*", "/", "//", "%", "^", ">", "<=", "==", "!=", "&", "|"],
    "function": ["log", "exp", "sqrt", "abs", "lag", "diff", "center", "scale", "mean", "sd", "C", "I"],
    "with number": ["lag", "diff", "round", "quantile", "power", "pow", "clip", "max"],
    "name": ["x1", "x2", "x1", "x2", "g", "v0", "day", "time", "on"],
    "text": ["'a'", "'2001'", "'2001Q1'", "'2001-13-45'", "''"],
}
FILTER = {
    "start": ["<test>"],
    "test": [
        *("<value> <comparison> <value>", "<value> <comparison> <number>", "<name> <comparison> <text>", "on"),
        *("<number> < <name> <= <number>", "<value> <not> BETWEEN <value> AND <value>", "<value> IS <not> NULL"),
        *("<value> <not> IN (<value>, <value>)", "<name> <not> IN (<text>, <number>)", "<value> <not> LIKE <text>"),
        *("<test> AND <test>", "(<test> OR <test>)", "NOT <test>", "(@ BETWEEN 0 AND 1)", "(@ IN (on, on))", "NOT (@)"),
    ],
    "value": [
        *("<name>", "<name>", "<name>", "<number>", "<text>", "NULL", "<value> <sign> <value>", "-<value>", "(<test>)"),
        *("<function>(<value>)", "<of two>(<value>, <value>)", "<of two>(<name>, <number>)", "<function>(@)"),
        *("substr(g, <number>, <number>)", "<of two>(@, 1)", "(@ <sign> <name>)"),
    ],
    "not": ["", "NOT"],
    "comparison": ["=", "<>", "<", ">="],
    "sign": ["+", "-", "*", "/", "%"],
    "function": ["ln", "exp", "sqrt", "abs", "round", "floor", "ceil", "lower", "length", "trim"],
    "of two": ["coalesce", "round", "left", "right", "substr", "starts_with"],
    "name": FORMULA["name"],
    "text": [*FORMULA["text"], "'%a%a%_'", "'9999-12-31'", "'('"],
}
STATEMENT = {
    "start": ["<value>", "<value> = <value>", "<name> = <value> = <number>", "<name>, <value> = 0", "n: <value>"],
    "value": [
        *("<name>", "<name>", "<number> * <name>", "<number>", "<value> <sign> <value>", "(<value>)^<number>"),
        *("<function>(<value>)", "-<value>", "(@)", "<function>(@)", "(@ <sign> <name>)", "mean(x1 <sign> @)"),
    ],
    "sign": ["+", "-", "+", "-", "*", "/", "^"],
    "function": ["log", "exp", "sqrt", "mean", "sum"],
    "name": ["x1", "x2", "[u000]x1", "[u001]x2", "[u001]_cons", "[u000]x2", "[u000]"],
}
LANGUAGES = {"formula": FORMULA, "where": FILTER, "restrict": STATEMENT, "test": STATEMENT, "combine": STATEMENT}


def nested(pattern, core, times):
    before, after = pattern.split("@")
    return before * times + core + after * times


def sentence(grammar, rng, symbol="start", depth=0):
    choices = NUMBERS if symbol == "number" else grammar[symbol]
    text = rng.choice(choices[:2] if depth > 3 and symbol in ("terms", "factor", "test", "value") else choices)
    for inner in ("number", *grammar):
        while f"<{inner}>" in text:
            text = text.replace(f"<{inner}>", sentence(grammar, rng, inner, depth + 1), 1)
    if "@" in text:
        return nested(text, sentence(grammar, rng, symbol, depth + 4), rng.choice([2, 2, 5, 35, 300]))
    return text


def with_typo(text, rng):
    place = rng.randrange(len(text))
    return text[:place] + rng.choice(["", "", *"()[]{}'\"`,.~=:#\\ \n\u00b2\u0663"]) + text[place + 1 :]


def data():
    rng = np.random.default_rng(0)
    return panel(n=2, t=30).with_columns(
        g=pl.Series(rng.choice(["a", "b", "c"], 60)),
        on=pl.col("x1") > 0,
        day=pl.date(2001, 1, 1) + pl.duration(days=9 * pl.col("time")),
        **{name: pl.Series(rng.integers(0, 3, 60)) for name in MANY},
    )


def outcome(frame, language, text):
    """`result` or the error's code. Any other exception ends the process, as the limits do."""
    used = resource.getrusage(resource.RUSAGE_SELF)
    hard = resource.getrlimit(resource.RLIMIT_CPU)[1]
    resource.setrlimit(resource.RLIMIT_CPU, (int(used.ru_utime + used.ru_stime) + CPU_SECONDS, hard))
    settings = {"formula": text} if language == "formula" else {"x": ["x1", "x2"], language: [text]}
    try:
        surcli.estimate(frame, method="ols", **settings).to_json()
    except SurError as error:
        return error.code
    return "result"


def search(language, seed, count):
    """Prints each input before it is tried, and then its outcome."""
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, resource.getrlimit(resource.RLIMIT_DATA)[1]))
    warnings.simplefilter("error", RuntimeWarning)
    rng, frame = random.Random(f"{language} {seed}"), data()
    for _ in range(count):
        text = sentence(LANGUAGES[language], rng)
        if rng.random() < 0.15:
            text = with_typo(text, rng)
        print(ascii(text), flush=True)
        print(outcome(frame, language, text), flush=True)


@pytest.mark.parametrize(("languages", "count"), [("formula", 120), ("where", 200), ("restrict,test,combine", 40)])
def test_every_input_gives_a_result_or_a_coded_error(languages, count):
    command = [sys.executable, "-m", "tests.end_to_end.test_fuzz", languages, "0", str(count)]
    run = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, timeout=1800)
    lines = run.stdout.splitlines()
    assert (run.returncode, run.stderr) == (0, ""), lines[-1:]
    outcomes = lines[1::2]
    assert len(outcomes) == count * len(languages.split(","))
    for start in range(0, len(outcomes), count):
        assert count / 20 < outcomes[start : start + count].count("result") < count  # the inputs pass the parser


if __name__ == "__main__":
    for name in sys.argv[1].split(","):
        search(name, int(sys.argv[2]), int(sys.argv[3]))
