"""Cases written in a line, for tests that work their answers out by hand."""

from pipeline.records.case import BRANCH_COLUMNS, BUS_COLUMNS, GENERATOR_COLUMNS, Case, table


def small_case(loads, lines, units, **unit_columns):
    """`lines` are (from, to, MW), all of one reactance. `units` are (bus, least, most), at 10."""

    def numbered(name, rows):
        return {name: list(range(1, len(rows) + 1))}

    def named(rows, *names):
        return {name: [row[k] for row in rows] for k, name in enumerate(names)}

    branches = named(lines, "from_bus", "to_bus", "rating_mw") | {"reactance": [0.1] * len(lines)}
    generators = named(units, "bus", "p_min_mw", "p_max_mw") | {"cost_linear": [10] * len(units)}
    return Case(
        "small",
        100.0,
        table(BUS_COLUMNS, numbered("bus", loads) | {"load_mw": loads}),
        table(BRANCH_COLUMNS, numbered("branch", lines) | branches),
        table(GENERATOR_COLUMNS, numbered("generator", units) | generators | unit_columns),
    )
