"""What a row of the tables makes of a case's loads and capacities."""

import numpy as np
import pandas as pd

from ots.errors import InputError
from pipeline.formats.common.case_checks import checked
from pipeline.formats.tables.series import Series
from pipeline.records.case import Case
from pipeline.records.scenario import with_available
from pipeline.scenarios.hours import Hours


class HourlyValues:
    def __init__(self, case: Case, hours: Hours | None) -> None:
        self._case = case
        self._demands, self._areas = (hours.demands, hours.area_demands) if hours else (None, None)
        self._availability = hours.availability if hours else ()
        if self._demands:
            self._buses = pd.Index(case.buses.bus).get_indexer(self._demands.keys)
        if self._areas:
            self._area, self._share = self._shares(self._areas)
        self.available = self._listed_units()
        """The generators whose capacity a table gives."""

    def loads(self, row: int) -> np.ndarray:
        load = self._case.buses.load_mw.to_numpy().copy()
        if self._areas:
            load = np.where(self._area < 0, load, self._share * self._areas.mw[row, self._area])
        if self._demands:
            load[self._buses] = self._demands.mw[row]
        return load

    def capacities(self, row: int) -> np.ndarray:
        most = self._case.generators.p_max_mw.to_numpy().copy()
        for table in self._availability:
            most[np.array(table.keys) - 1] = table.mw[row]
        return most

    def _shares(self, table: Series) -> tuple[np.ndarray, np.ndarray]:
        """Each bus's column, or −1, and its share of the load in service in its area."""
        buses = self._case.buses
        area = pd.Index(table.keys).get_indexer(buses.area.where(buses.in_service))
        load = np.where(area < 0, 0.0, buses.load_mw)
        total = np.bincount(area.clip(min=0), load, len(table.keys))
        for column in np.flatnonzero((total == 0) & table.mw.any(axis=0)):
            raise InputError(
                f"{table.path}: area {table.keys[column]} has no load in {self._case.name}, "
                "so its demand cannot be shared among its buses"
            )
        if self._demands and (twice := self._buses[load[self._buses] != 0]).size:
            raise InputError(
                f"--demands and --area-demands both give the load of bus "
                f"{buses.bus.iloc[twice[0]]}; leave it out of {self._demands.path}, "
                f"or its area out of {table.path}"
            )
        return area, load / np.where(total == 0, 1.0, total)[area]

    def _listed_units(self) -> tuple[int, ...]:
        case, listed = self._case, dict[int, Series]()
        for table in self._availability:
            for row, column in np.argwhere(table.mw < 0)[:1]:
                place = f"{table.places[row]}, generator {table.keys[column]}"
                raise InputError(
                    f"{place}: an availability of {table.mw[row, column]:g} is negative"
                )
            units = case.generators.iloc[np.array(table.keys) - 1]
            for unit in units.itertuples():
                if listed.setdefault(unit.generator, table) is not table:
                    other = listed[unit.generator].path
                    raise InputError(f"{table.path}: generator {unit.generator} is in {other} too")
                if unit.cost_fault:
                    raise InputError(f"{table.path}: generator {unit.generator} {unit.cost_fault}")
            # A unit that is out of service has not been checked yet.
            running = case.with_generators(with_available(case.generators, units.generator))
            checked(running if running.has_costs else running.with_prices(0.0), str(table.path))
        return tuple(sorted(listed))
