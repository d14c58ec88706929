"""The methods. A new estimator is one file with a `fit` function, and one line here."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from surcli.base.errors import EstimationError, UsageError, count
from surcli.base.options import mention
from surcli.base.options.checks import require, require_choice
from surcli.base.options.estimation import Options
from surcli.base.runtime import require_memory

if TYPE_CHECKING:
    from surcli.estimation.core.basis import Problem


@dataclass(frozen=True, kw_only=True)
class Method:
    """What a method needs and offers. What depends on the data is promised by its `Fit` instead."""

    title: str
    use: str
    """When to use it, in a line for --help."""
    options: Collection[str] = ()
    """The fields of `Options` it honours, besides those that every method does."""
    matrices: int
    """How many N x N matrices it holds at its peak."""
    widest: int | None = None
    """The most columns that those have, for a method that works on groups of equations."""
    has_weight: bool = True
    needs_matrix: bool = False
    """It cannot run without `sigma` or `omega`."""
    has_rules: bool = False
    """A list of methods may name its `ridge_rule`, as in ridge:sk."""
    has_theory: bool = False
    """The finite-sample theory describes it."""
    instrument_options: Collection[str] = ()
    """Further fields that it honours with instruments."""
    refuses_instruments: str | None = None
    """Why it is not defined with them."""
    chooses: bool = False
    """It stands for another method, which `fitting/default.py` chooses."""

    @property
    def takes_matrix(self) -> bool:
        return "sigma" in self.options


_LASSO = {"penalty", "penalties", "criterion", "folds", "solver", "standardize", "divisor", "tol", "max_iter"}
METHODS = {
    "ols": Method(
        title="least squares by equation",
        use="as a benchmark",
        matrices=0,
        has_weight=False,
        instrument_options={"divisor"},
    ),
    "wls": Method(
        title="least squares, weighted by each equation's variance",
        use="for the numbers of xtpmg, or of xtgls with panels(hetero)",
        options={"divisor"},
        matrices=6,
        widest=32,
    ),
    "gls": Method(
        title="GLS with a known covariance",
        use="when you know the covariance",
        options={"sigma", "omega"},
        matrices=5,
        needs_matrix=True,
    ),
    "fgls": Method(
        title="feasible GLS",
        use="for the numbers of sureg; needs many periods",
        options={"divisor", "iv_step"},
        matrices=6,
    ),
    "ifgls": Method(
        title="iterated feasible GLS",
        use="for shares that sum to one",
        options={"divisor", "iv_step", "tol", "max_iter"},
        matrices=10,
    ),
    "uze": Method(
        title="Zellner's estimator with the unrestricted covariance",
        use="for exact intervals with two equations",
        matrices=6,
        has_theory=True,
        refuses_instruments="it regresses each response on all regressors, which endogenous ones would explain",
    ),
    "fglasso": Method(
        title="GLS weighted by the graphical lasso",
        use="for the estimator of Tan, Chiong and Moon",
        options=_LASSO,
        matrices=45,
    ),
    "adaptive": Method(
        title="factors and a reweighted graphical lasso",
        use="when there are many equations and few periods",
        options={"penalty", "folds", "factors", "group_size", "tol", "max_iter"},
        matrices=40,
        widest=1024,
    ),
    "ridge": Method(
        title="ridge SUR",
        use="when regressors are badly collinear",
        options=_LASSO | {"sigma", "omega", "ridge_rule", "ridge_k", "iv_step"},
        matrices=6,
        has_rules=True,
    ),
}
DEFAULT = "auto"
_DEFAULT_ENTRY = replace(
    METHODS["adaptive"],  # which needs the most memory of those that may be chosen
    options={name for method in ("fgls", "fglasso", "adaptive") for name in METHODS[method].options},
    chooses=True,
)
ALIASES = {"sur": "fgls", "2sls": "ols", "3sls": "fgls"}
_NEED_INSTRUMENTS = ("2sls", "3sls")
BENCHMARK = "ols"
"""What precision is measured against."""
ORACLE = "gls"
"""The best that a method could do, in a simulation that knows the covariance."""
_SHRUNK = "+shrink"


def method_entry(method: str) -> Method:
    """Look up a method, however it is written."""
    name = method.removesuffix(_SHRUNK).partition(":")[0]
    return METHODS.get(ALIASES.get(name, name), _DEFAULT_ENTRY)


def check_instruments(options: Options, *, instrumented: bool) -> None:
    """Refuse what needs instruments where there are none, and what cannot take them where there are."""
    entry = method_entry(options.method)
    needs = f"needs {mention('instruments')}, or a list after | in each formula"
    if instrumented:
        why = entry.refuses_instruments
        require(
            why is None,
            f"{mention('method', options.method)} is not defined with instruments: {why}. Use "
            f"{mention('method', '3sls')}.",
        )
        return
    require(options.method not in _NEED_INSTRUMENTS, f"{mention('method', options.method)} {needs}.")
    require(options.iv_step is None, f"{mention('iv_step', needs)}.")
    if idle := options.method_options().intersection(entry.instrument_options):
        message = f"{mention(min(idle))} does not apply to {mention('method', options.method)} without instruments."
        raise UsageError("invalid_option", message)


def check_common_long_run(options: Options, *, instrumented: bool) -> None:
    """It is nonlinear GLS, which has no form for instruments, ridge or the exact theory here."""
    entry = method_entry(options.method)
    conflicts = {
        mention("instruments"): instrumented,
        mention("shrink"): options.shrink,
        mention("method", options.method): entry.has_rules or entry.has_theory,
    }
    for other, is_given in conflicts.items():
        if is_given:
            raise EstimationError("not_identified", f"A pooled long_run() cannot be combined with {other}.")


def check_options(options: Options, chosen_by_auto: bool = False) -> None:
    """Refuse an option that the method cannot honour."""
    require_choice(mention("method"), options.method, [DEFAULT, *METHODS, *ALIASES])
    asked = method_entry(options.method)
    if refused := options.method_options().difference(asked.options, asked.instrument_options):
        name = min(refused)
        takers = " or ".join(mention("method", method) for method, entry in METHODS.items() if name in entry.options)
        subject = f"{options.method}, which auto chose" if chosen_by_auto else mention("method", options.method)
        raise UsageError("invalid_option", f"{mention(name)} does not apply to {subject}. It needs {takers}.")
    if options.cov == "finite-sample" and not method_entry(options.method).has_theory:
        raise UsageError(
            "invalid_option",
            f"{mention('cov', 'finite-sample')} needs {mention('method', 'uze')}. Otherwise use "
            f"{mention('cov', 'bootstrap')}.",
        )
    require(
        not (options.shrink and method_entry(options.method).has_rules),
        f"{mention('shrink')} and {mention('method', 'ridge')} exclude each other.",
    )
    if not chosen_by_auto:
        serial = serial_setting(options)
        require(options.rho is None or serial in ("ar1", "auto"), f"{mention('rho')} needs {mention('serial', 'ar1')}.")
        require(
            options.cov != "finite-sample" or serial == "none" or isinstance(options.rho, int | float),
            f"{mention('cov', 'finite-sample')} is exact only for a known rho: give {mention('rho', 'X')}, or use "
            f"{mention('cov', 'bootstrap')}.",
        )


def serial_setting(options: Options) -> str:
    return options.serial or ("auto" if method_entry(options.method).chooses else "none")


def options_for(method: str, options: Options) -> Options:
    """Keep the options that a method, `ridge:RULE` or `NAME+shrink` honours, for a command that runs several."""
    name, _, rule = method.removesuffix(_SHRUNK).partition(":")
    require_choice(mention("methods"), name, [DEFAULT, *METHODS, *ALIASES])
    if rule and not method_entry(name).has_rules:
        raise UsageError("invalid_option", f"'{method}' is no method. Only ridge takes a rule, as in ridge:sqarith.")
    honoured = () if method_entry(name).chooses else method_entry(name).options
    defaults = Options()
    dropped = {field: getattr(defaults, field) for field in options.method_options().difference(honoured)}
    if rule:
        dropped |= {"ridge_rule": rule, "ridge_k": None}
    if name == "fglasso" and options.penalty is not None:
        dropped["folds"] = None
    shrink = method.endswith(_SHRUNK) or (options.shrink and not method_entry(name).has_rules)
    return replace(options, method=name, shrink=shrink, **dropped)


def check_shared_options(methods: Collection[str], options: Options, used_here: Collection[str] = ()) -> None:
    """In a command that runs several methods, each option must serve at least one of them."""
    require(len(set(methods)) == len(methods), f"{mention('methods')} names a method twice.")
    unused = options.method_options().difference(used_here)
    for method in methods:
        honoured = options_for(method, options)
        check_options(honoured)
        unused -= honoured.method_options() - ({"ridge_rule"} if ":" in method else set())
    if unused:
        message = f"{mention(min(unused))} applies to none of the methods that run here. See {mention('methods')}."
        raise UsageError("invalid_option", message)


def matrices(method: str) -> int:
    """How many N x N matrices a method, `auto` or `ridge:RULE` may hold."""
    return method_entry(method).matrices


def require_room(method: str, n: int, periods: int) -> None:
    """Refuse, before anything is allocated, a system whose N x N matrices cannot fit in memory."""
    require_memory(
        matrices(method) * float(n) * min(n, method_entry(method).widest or n),
        f"{method} on {count(n, 'equation')} and {count(periods, 'period')}",
        f"Are {mention('unit')} and {mention('time')} swapped? Each unit is one equation. If not, use "
        f"{mention('method', 'ols')} or fewer units.",
    )


def obstacle(method: str, problem: Problem) -> str | None:
    """Say why a method cannot run at its defaults, without fitting it. Its file may define `check` for that."""
    if problem.system.instruments is not None and METHODS[method].refuses_instruments:
        return "It is not defined with instruments."
    try:
        require_room(method, *problem.y.shape)
        if check := getattr(module_of(method), "check", None):
            check(problem)
    except EstimationError as error:
        return error.first_line
    return f"It needs {mention('sigma')} or {mention('omega')}." if METHODS[method].needs_matrix else None


def module_of(method: str) -> ModuleType:
    return import_module(f"surcli.estimation.estimators.{method}")
