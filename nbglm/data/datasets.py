"""Small data sets that ship with nbglm, each with its source."""

from __future__ import annotations

from dataclasses import dataclass, field
from importlib import resources

import pandas as pd

from nbglm.errors import choose

__all__ = ["describe", "load", "names"]


@dataclass(frozen=True)
class _Entry:
    about: str
    source: str
    levels: dict[str, list[str]] = field(default_factory=dict)
    ordered: tuple[str, ...] = ()


_SLEEPERS = (*range(308, 311), *range(330, 336), 337, *range(349, 353), *range(369, 373))
_CATALOGUE = {
    "biochemists": _Entry(
        "Articles (art) by 915 biochemists in the last three years of their PhD, with their sex, "
        "marriage, children under six, department's prestige (phd) and mentor's articles (ment).",
        "Long (1990), Social Forces 68; from R's pscl package.",
        {"fem": ["Men", "Women"], "mar": ["Single", "Married"]},
    ),
    "cars": _Entry(
        "Stopping distance (ft) and speed (mph) of 50 cars in the 1920s.",
        "Ezekiel (1930), Methods of Correlation Analysis; from R's datasets package.",
    ),
    "cbpp": _Entry(
        "New cases (incidence) of bovine pleuropneumonia among the zebu (size) of 15 Ethiopian "
        "herds, in four periods.",
        "Lesnoff and others (2004), Preventive Veterinary Medicine 64; from R's lme4 package.",
        {"herd": [str(herd) for herd in range(1, 16)], "period": ["1", "2", "3", "4"]},
    ),
    "cuse": _Entry(
        "Contraceptive use among 1,607 women, grouped by age, education and wish for more "
        "children.",
        "Fiji Fertility Survey; Little (1978), as tabulated by G. Rodríguez.",
    ),
    "doctors": _Entry(
        "Coronary deaths among male British doctors in ten years, with the person-years at risk "
        "(years), by age and smoking.",
        "Doll and Hill (1966), National Cancer Institute Monograph 19, as tabulated by Breslow "
        "(1985); from R's boot package.",
        {"age": ["35-44", "45-54", "55-64", "65-74", "75-84"], "smoker": ["no", "yes"]},
    ),
    "housing": _Entry(
        "Satisfaction of 1,681 Copenhagen tenants, counted (Freq) by their influence on the "
        "management, type of housing and contact with other residents.",
        "Madsen (1976), Scandinavian Journal of Statistics 3; from R's MASS package.",
        {
            "Sat": ["Low", "Medium", "High"],
            "Infl": ["Low", "Medium", "High"],
            "Type": ["Tower", "Apartment", "Atrium", "Terrace"],
            "Cont": ["Low", "High"],
        },
        ordered=("Sat",),
    ),
    "kyphosis": _Entry(
        "Whether 81 children had kyphosis after spinal surgery, with their age in months, the "
        "number of vertebrae involved and the first of them.",
        "Chambers and Hastie (1992), Statistical Models in S; from R's gam package.",
        {"Kyphosis": ["absent", "present"]},
    ),
    "law": _Entry(
        "Mean LSAT score and undergraduate GPA of the entering class at 15 law schools.",
        "Efron and Tibshirani (1993), An Introduction to the Bootstrap.",
    ),
    "longley": _Entry(
        "Seven highly collinear series on the US economy, 1947 to 1962.",
        "Longley (1967), Journal of the American Statistical Association 62; from R's datasets "
        "package.",
    ),
    "mcycle": _Entry(
        "Head acceleration (g) against time (ms) in a simulated motorcycle crash.",
        "Silverman (1985), Journal of the Royal Statistical Society B 47; from R's MASS package.",
    ),
    "mtcars": _Entry(
        "Fuel consumption and ten aspects of the design of 32 cars, from Motor Trend in 1974.",
        "Henderson and Velleman (1981), Biometrics 37; from R's datasets package.",
    ),
    "quine": _Entry(
        "Days absent from school of 146 children in New South Wales, by ethnicity, sex, age group "
        "and speed of learning.",
        "S. Quine, in Aitkin (1978), Journal of the Royal Statistical Society A 141; from R's MASS "
        "package.",
        {
            "Eth": ["A", "N"],
            "Sex": ["F", "M"],
            "Age": ["F0", "F1", "F2", "F3"],
            "Lrn": ["AL", "SL"],
        },
    ),
    "sim_curve": _Entry(
        "25 noisy observations y of a known curve f at x.",
        "Simulation from J. Storey's course QCB 508 (R seed 777).",
    ),
    "sim_hetero": _Entry(
        "50 points about a straight line, with a spread that grows with x.",
        "Simulated for nbglm.",
    ),
    "sim_logistic": _Entry(
        "50 binary outcomes y with known probabilities p that depend on x1 and x2.",
        "Simulation from J. Storey's course QCB 508 (R seed 508).",
    ),
    "sleepstudy": _Entry(
        "Mean reaction time (ms) of 18 subjects on each of ten days. Day 2 is the baseline, after "
        "which they had three hours in bed a night.",
        "Belenky and others (2003), Journal of Sleep Research 12; from R's lme4 package.",
        {"Subject": [str(subject) for subject in _SLEEPERS]},
    ),
    "swiss": _Entry(
        "Fertility and five social indicators in 47 French-speaking Swiss provinces, about 1888.",
        "Mosteller and Tukey (1977), Data Analysis and Regression, from the work of F. van de "
        "Walle; from R's datasets package.",
    ),
    "trees": _Entry(
        "Diameter (in, labelled Girth), height (ft) and timber volume (cubic ft) of 31 black "
        "cherry trees.",
        "Ryan, Joiner and Ryan (1976), The Minitab Student Handbook; from R's datasets package.",
    ),
    "warpbreaks": _Entry(
        "Breaks in a fixed length of yarn on 54 looms, by wool and tension.",
        "Tippett (1950), Technological Applications of Statistics; from R's datasets package.",
        {"wool": ["A", "B"], "tension": ["L", "M", "H"]},
    ),
    "wells": _Entry(
        "Whether 3,020 households in Bangladesh switched from an unsafe well, with its arsenic "
        "level and the distance (m) to a safe one.",
        "Gelman and Hill (2007), Data Analysis Using Regression and Multilevel/Hierarchical "
        "Models; from R's carData package.",
        {"switch": ["no", "yes"], "association": ["no", "yes"]},
    ),
}


def names() -> list[str]:
    """List the bundled data sets.

    Examples
    --------
    >>> names()[:2]
    ['biochemists', 'cars']
    """
    return list(_CATALOGUE)


def describe(name: str) -> str:
    """Say what a bundled data set holds, and whom to credit for it.

    Examples
    --------
    >>> describe("law")
    'Mean LSAT score ... Source: Efron and Tibshirani (1993), ...'
    """
    entry = _CATALOGUE[choose("The data set", name, _CATALOGUE)]
    return f"{entry.about} Source: {entry.source}"


def load(name: str) -> pd.DataFrame:
    """Return a fresh copy of a bundled data set.

    Parameters
    ----------
    name : str
        One of `names()`.

    Examples
    --------
    >>> load("cuse").head(2)
       age education wantsMore  notUsing  using
    0  <25       low       yes        53      6
    1  <25       low        no        10      4
    """
    name = choose("The data set", name, _CATALOGUE)
    entry = _CATALOGUE[name]
    with (resources.files("nbglm.data") / "sets" / f"{name}.csv").open("rb") as file:
        frame = pd.read_csv(file, dtype=dict.fromkeys(entry.levels, str))
    for column, levels in entry.levels.items():
        frame[column] = pd.Categorical(frame[column], levels, column in entry.ordered)
    return frame
