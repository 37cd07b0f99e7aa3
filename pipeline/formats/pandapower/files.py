"""pandapower's files and bundled networks, opened as nets.

pandapower's decoder imports any module that a file names and opens paths given in place of
tables, so every piece of JSON is screened before the decoder sees it.
"""

import copy
import inspect
import json
import logging
import re
import warnings
from ast import literal_eval
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.io_utils import JSONSerializableClass, from_dict_of_dfs

from ots.errors import InputError
from pipeline.formats.common.files import read_text
from pipeline.formats.common.spreadsheet import Sheet, read_sheets
from pipeline.formats.common.wording import did_you_mean

MAX_NESTING = 64

_TABLE = re.compile(r"pandas(\.core\.(frame|series))?:(DataFrame|Series)")
_TABLE_KEYS = {"_module", "_class", "_object", "orient", "dtype", "typ"} | {
    *("index_name", "index_names", "is_multiindex"),
    *("column_name", "column_names", "is_multicolumn"),
}
_VALUE = re.compile(
    r"numpy:(array|bool_?|(u?int|float)(8|16|32|64))|builtins:(tuple|set|frozenset|complex)"
    r"|pandas(\.core\.indexes\.\w+)?:(Range|Int64)?Index"
)
_VALUE_MODULES = re.compile(r"numpy|builtins|pandas(\.core\.indexes\.(base|range|numeric))?")
# pandapower decodes these without importing the module.
_CONTAINERS = {
    "pandapower.auxiliary:pandapowerNet",
    "geopandas.geodataframe:GeoDataFrame",
    "networkx:MultiGraph",
    *(f"shapely:{shape}" for shape in ("Point", "LineString", "Polygon")),
}
_VERSIONS = re.compile(r'"(version|format_version)":\s*"([^"]{1,30})"')
_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_JSON_COLUMNS = ("object", "recycle", "geo", "q_max_characteristic", "q_min_characteristic")
_OPTIONAL_FLAGS = (
    "controllable",
    "tap_at_star_point",
    "tap_dependency_table",
    "step_dependency_table",
)


@contextmanager
def quietly() -> Iterator[None]:
    """Silence pandapower's remarks, which are about calculations that the user never asked for."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    finally:
        logger.setLevel(level)


@contextmanager
def refusing(source: object, cause: str) -> Iterator[None]:
    """Turn whatever pandapower raises on bad data, which can be anything, into an InputError."""
    try:
        with quietly():
            yield
    except InputError:
        raise
    except Exception as error:
        detail = f"{type(error).__name__}: {str(error)[:300]}"
        raise InputError(f"{source}: {cause} ({detail})") from None


def own_net(original: Path | str | pp.pandapowerNet | None) -> pp.pandapowerNet | None:
    """A net that may be changed, from a file, a bundled name or the user's live net."""
    if isinstance(original, Path):
        return load_net(original)
    return bundled_net(original)[0] if isinstance(original, str) else copy.deepcopy(original)


def load_net(path: Path) -> pp.pandapowerNet:
    """The net in a .json or .xlsx file."""
    if is_json := path.suffix.lower() == ".json":
        saved = dict(_VERSIONS.findall(text := read_text(path)))
    else:
        sheets = read_sheets(path)
        saved = dict(zip(*[*sheets.get("parameters", []), (), ()][:2], strict=False))
    with refusing(path, _likely_fault(saved, path)):
        net = _from_json(text, path) if is_json else _from_excel(sheets, path)
        if not isinstance(net, pp.pandapowerNet):
            raise InputError(f"{path}: not a pandapower net; save one with pandapower.to_json")
        pp.convert_format(net)
    return net


def _likely_fault(saved: dict[str, Any], path: Path) -> str:
    """Why the file would fail to open. A format newer than the installed one is refused at once."""

    def numbers(version: object) -> list[int]:
        return [int(part) for part in re.findall(r"\d{1,9}", str(version))[:3]]

    if numbers(version := saved.get("version")) <= numbers(pp.__version__):
        return "not a pandapower net, or damaged"
    advice = f"needs a newer pandapower than the installed {pp.__version__}"
    remedy = f"since version {version!s:.30} saved it. Run: pip install --upgrade pandapower"
    if numbers(saved.get("format_version")) > numbers(pp.__format_version__):
        raise InputError(f"{path}: this net {advice}, {remedy}")
    return f"this net is damaged or {advice}, {remedy}"


def bundled_net(name: str) -> tuple[pp.pandapowerNet, str]:
    """A network of `pandapower.networks`, and its name as pandapower spells it."""
    makers = {
        known: maker
        for known, maker in inspect.getmembers(import_module("pandapower.networks"))
        if inspect.isfunction(maker)
        and maker.__module__.startswith("pandapower.networks")
        and not known.startswith("_")
        and _needs_no_argument(maker)
    }
    wanted = name.strip().lower()
    for known, maker in makers.items():
        if known.lower() == wanted:
            with quietly():
                return maker(), known
    near = [known for known in makers if wanted and wanted in known.lower()][:3]
    hint = did_you_mean(f"pandapower:{n}" for n in near or get_close_matches(wanted, makers))
    raise InputError(f"pandapower:{name}: pandapower bundles no such network. {hint}".strip())


def _needs_no_argument(function: Any) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return False
    return True


def _from_json(text: str, path: Path) -> Any:
    try:
        _screen(text, path)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}"
        ) from None
    return pp.from_json_string(text)


def _screen(text: str, path: Path, depth: int = 0) -> None:
    marks = np.frombuffer(re.sub(r"[^][{}]+", "", _STRING.sub("", text)).encode(), np.uint8)
    steps = np.where(np.isin(marks, list(b"[{")), np.int8(1), np.int8(-1))
    depth += int(steps.cumsum(dtype=np.int32).max(initial=0))
    if depth > MAX_NESTING:
        raise InputError(
            f"{path}: the JSON is nested deeper than the limit of {MAX_NESTING} levels"
        )
    # A hook sees every object, as pandapower's does, even one that a repeated key then replaces.
    json.loads(text, object_hook=partial(_screen_object, path=path, depth=depth))


def _screen_object(item: dict[str, Any], path: Path, depth: int) -> dict[str, Any]:
    if re.search("[\0\ud800-\udfff]", "".join(item)):  # pandas's parser drops such characters
        raise InputError(f"{path}: a key in the JSON holds a character that is not text")
    if "_module" not in item:
        return item
    module, content = item["_module"], item.get("_object")
    kind = f"{module}:{item.get('_class')}"
    if _TABLE.fullmatch(kind):
        if extra := set(item) - _TABLE_KEYS:
            raise InputError(f"{path}: a table has the unknown setting {min(extra)[:60]!r}")
        if not (isinstance(content, str) and content.lstrip().startswith("{")):
            raise InputError(
                f"{path}: {str(content)[:60]!r} stands in place of a table; "
                "a net may not refer to other files"
            )
    elif _VALUE.fullmatch(kind) and _VALUE_MODULES.fullmatch(module):
        return item
    elif kind not in _CONTAINERS and kind not in _own_classes():
        raise InputError(
            f"{path}: the file names the foreign module or class {kind[:100]!r}, and reading it "
            "could run code. Remove that object from the net, or pass the live net from Python"
        )
    if isinstance(content, str):
        try:
            _screen(content, path, depth)
        except json.JSONDecodeError as error:
            near = content[max(error.pos - 30, 0) : error.pos + 30]
            raise InputError(f"{path}: a table is damaged near {near!r}: {error.msg}") from None
    return item


@cache
def _own_classes() -> set[str]:
    """The controllers, characteristics and data sources that pandapower itself defines."""
    import_module("pandapower.control")
    import_module("pandapower.timeseries")
    classes = [JSONSerializableClass]
    for parent in classes:
        classes += parent.__subclasses__()
    names = {f"{kind.__module__}:{kind.__name__}" for kind in classes}
    return {name for name in names if name.startswith("pandapower.")}


def _from_excel(sheets: dict[str, Sheet], path: Path) -> pp.pandapowerNet:
    if "bus" not in sheets or "parameters" not in sheets:
        raise InputError(f"{path}: not a pandapower net: it needs the sheets bus and parameters")
    tables = {name: _table(rows, name, path) for name, rows in sheets.items() if rows}
    _check_numbers(tables, path)
    net = from_dict_of_dfs(tables)
    # Excel holds these lists as text, and pandapower leaves them so.
    net.pwl_cost["points"] = [
        literal_eval(re.sub(r"np\.\w+", "", points)) for points in net.pwl_cost.points
    ]
    return net


def _check_numbers(tables: dict[str, pd.DataFrame], path: Path) -> None:
    """pandapower casts each column to its saved type: it cuts fractions off, and names no cell."""
    types = tables.get("dtypes", pd.DataFrame(columns=["element", "column", "dtype"]))
    for name, column, dtype in types[["element", "column", "dtype"]].itertuples(index=False):
        kind = re.match("u?int|float", str(dtype).lower())
        if not kind or column not in tables.get(name, ()):
            continue
        cells = tables[name][column].dropna()
        numbers = pd.to_numeric(cells, errors="coerce").astype(float)
        whole = kind[0] != "float"
        faulty = numbers % 1 != 0 if whole else numbers.isna()
        for index, cell in cells[faulty].items():
            wanted = "a whole number" if whole else "a number"
            raise InputError(f"{path}: {name} {index} has {column} = {cell!r}, not {wanted}")


def _table(rows: Sheet, name: str, path: Path) -> pd.DataFrame:
    header, *body = rows
    body = [row for row in body if any(cell is not None for cell in row)]
    frame = pd.DataFrame([row[1:] for row in body], [row[0] for row in body], header[1:])
    frame = frame.loc[:, frame.columns.notna()]
    for column in frame.columns.intersection(_JSON_COLUMNS):
        frame[column] = frame[column].replace("NaN", "null")  # pandapower writes both, reads one
        for text in frame[column].dropna():
            _screen(text, path)
    # pandapower would read an empty cell, or the text "false", as true.
    for column in frame.columns.intersection(_OPTIONAL_FLAGS):
        default = (name, column) == ("gen", "controllable")
        frame[column] = [default if pd.isna(cell) else cell for cell in frame[column]]
    for column in frame.columns.intersection(["in_service", "closed", "slack", *_OPTIONAL_FLAGS]):
        for index, cell in frame[column][~frame[column].isin([True, False])].items():
            raise InputError(f"{path}: {name} {index} has {column} = {cell!r}, not TRUE or FALSE")
    return frame.where(frame.notna(), np.nan).infer_objects()
