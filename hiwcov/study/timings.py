"""The results of ``make bench``. They ship with the package, so that any page can run."""

from pathlib import Path

import pandas as pd

FOLDER = Path(__file__).with_name("measured")


def read(name: str) -> pd.DataFrame:
    """One benchmark's table."""
    return pd.read_csv(FOLDER / f"{name}.csv", skiprows=1)


def machines() -> list[str]:
    """The hardware and the software on which the tables were measured."""
    firsts = {path.read_text("utf-8").splitlines()[0] for path in FOLDER.glob("*.csv")}
    return sorted(line.removeprefix("# ") for line in firsts)
