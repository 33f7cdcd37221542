"""The CSV tables: their columns, and writing and reading them exactly."""

import csv
import io
from pathlib import Path
from typing import Any

from cdmagfa.errors import InputError
from cdmagfa.experiment.work import Row

_POINT = "detector,beta,ebn0_db,sigma2,"
_HEADERS = {
    "simulate": _POINT
    + "spreading,chips,users,stage,ber,ber_se,ber_low,ber_high,errors,bits,trials,overlap",
    "theory": _POINT + "method,stage,ber,ber_se,overlap,samples,converged",
    "compare": _POINT
    + "chips,method,stage,ber_simulation,ber_simulation_se,ber_theory,ber_theory_se,z",
    "extrapolation": _POINT
    + "method,stage,ber_limit,ber_limit_se,slope,slope_se,reduced_chi2,ber_theory,ber_theory_se,z",
    "stationary": _POINT + "branch,ber,m,c,chi,E,F,G,at_value,flip_radius,stable,multivalued",
    "channel": _POINT
    + "stage,signal_gain,noise_variance,reaction_rms,skewness,excess_kurtosis,ks_distance,chips,"
    + "noise_mean,total_noise_variance,signal_gain_se,noise_variance_se,reaction_rms_se,"
    + "skewness_se,excess_kurtosis_se",
    "critical": "detector,ebn0_db,sigma2,kind,beta,beta_low,beta_high,stages",
    "baselines": _POINT + "ber",
}
COLUMNS = {table: header.split(",") for table, header in _HEADERS.items()}

_TYPES: dict[str, type] = {
    **dict.fromkeys(("detector", "spreading", "method", "kind"), str),
    **dict.fromkeys(("chips", "users", "stage", "errors", "bits", "trials", "branch"), int),
    **dict.fromkeys(("samples", "stages"), int),
    **dict.fromkeys(("stable", "multivalued", "converged"), bool),
}
# A spreadsheet would run a cell that starts with one of the first four; an apostrophe stops it.
_FORMULA_STARTS = ("=", "+", "-", "@", "'")


def column_type(column: str) -> type:
    return _TYPES.get(column, float)


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return f"'{value}" if value.startswith(_FORMULA_STARTS) else value
    return str(value).lower()


def table_bytes(table: str, rows: list[Row]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(COLUMNS[table])
    writer.writerows([_cell(row[column]) for column in COLUMNS[table]] for row in rows)
    return text.getvalue().encode()


def _value(column: str, text: str) -> Any:
    kind = column_type(column)
    if kind is str:
        return text.removeprefix("'")
    if text == "":
        return None
    return text.lower() == "true" if kind is bool else kind(text)


def read_table(path: Path) -> list[Row]:
    columns = COLUMNS[path.stem]
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.DictReader(file, restval="cut short")
            if missing := [name for name in columns if name not in (reader.fieldnames or [])]:
                raise ValueError(f"it has no column {missing[0]}")
            return [{column: _value(column, row[column]) for column in columns} for row in reader]
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(
            f"cannot read {path} as a table ({error}); run the experiment again to restore it"
        ) from error
