"""Writes the three invented files of this folder. Their true coefficients are the constants below."""

from pathlib import Path

import numpy as np
import polars as pl

GOODS = ("meat", "fish", "dairy")
SHARES = np.array([0.5, 0.2, 0.3])
PRICE_EFFECTS = np.array([[0.10, -0.04, -0.06], [-0.04, 0.03, 0.01], [-0.06, 0.01, 0.05]])
SPENDING_EFFECTS = np.array([0.08, 0.02, -0.10])
ALPHAS = {"alder": 0.0, "birch": 0.0, "cedar": 0.0, "elm": 0.4}
BETAS = {"alder": 1.2, "birch": 0.8, "cedar": 1.0, "elm": 1.5}
EVENT_RETURNS = {"2024-06-17": -3.0, "2024-06-18": -1.0}
ON_SKILL, SKILL_ON_WAGE, DIRECT = 0.8, 0.10, 0.05
PROGRAMME = {"income": 0.4, "savings": 0.25, "meals": 0.0, "schooling": 0.0}


def budgets(rng: np.random.Generator, n: int = 200) -> pl.DataFrame:
    """Households' shares in the almost ideal demand system, at prices and real spending around 1."""
    prices, spending = rng.normal(0, 0.25, (n, 3)), rng.normal(0, 0.3, n)
    errors = rng.normal(0, 0.025, (n, 3))
    shares = SHARES + prices @ PRICE_EFFECTS + np.outer(spending, SPENDING_EFFECTS) + errors - errors.mean(1)[:, None]
    shares = shares.round(4)
    shares[:, -1] = 1 - shares[:, :-1].sum(axis=1)
    columns = {f"w_{good}": shares[:, i] for i, good in enumerate(GOODS)}
    columns |= {f"p_{good}": np.exp(prices[:, i]) for i, good in enumerate(GOODS)}
    return pl.DataFrame({**columns, "spending": np.exp(spending)})


def returns(rng: np.random.Generator) -> pl.DataFrame:
    """Daily excess returns in percent: the market model, a shock to the industry each day, and one event."""
    days = np.arange("2024-01-01", "2024-06-29", dtype="datetime64[D]")
    days = days[np.is_busday(days)].astype(str)
    market, industry = rng.normal(0.04, 1, len(days)), rng.normal(0, 0.5, len(days))
    common = industry + np.array([EVENT_RETURNS.get(day, 0.0) for day in days])
    firms = {
        firm: ALPHAS[firm] + beta * market + common + rng.normal(0, 0.7, len(days)) for firm, beta in BETAS.items()
    }
    return pl.DataFrame({"date": days, "market": market, **firms})


def training(rng: np.random.Generator, n: int = 300) -> pl.DataFrame:
    """A randomised course that raises wages directly, and through skill."""
    trained = rng.integers(2, size=n)
    skill = ON_SKILL * trained + rng.normal(size=n)
    wage = np.exp(3 + SKILL_ON_WAGE * skill + DIRECT * trained + rng.normal(0, 0.15, n))
    return pl.DataFrame({"trained": trained, "skill": skill, "wage": wage})


def villages(rng: np.random.Generator) -> pl.DataFrame:
    """A programme assigned by village within districts. The outcomes share the shocks of households and of villages."""
    village = np.arange(600) // 15
    district = village // 4
    treated = np.concatenate([rng.permutation([0, 0, 1, 1]) for _ in range(10)])[village]
    size = rng.integers(1, 8, len(village))
    shocks = rng.normal(0, 0.65, (5, len(village))) + rng.normal(0, 0.15, (5, 40))[:, village]
    common = shocks[4] + rng.normal(0, 0.3, 10)[district] - 0.05 * size
    outcomes = {
        name: effect * treated + common + own for (name, effect), own in zip(PROGRAMME.items(), shocks, strict=False)
    }
    return pl.DataFrame(
        {"district": district + 1, "village": village + 1, "treated": treated, "size": size, **outcomes}
    )


def write(folder: Path) -> None:
    for invent in (budgets, returns, training, villages):
        invent(np.random.default_rng(2)).write_csv(folder / f"{invent.__name__}.csv", float_precision=4)


if __name__ == "__main__":
    write(Path(__file__).parent)
