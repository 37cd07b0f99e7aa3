"""The layout of MATPOWER's tables, and the names that its `idx_*` functions give the columns."""

from pipeline.formats.matpower.matlab.arrays import Value, matrix
from pipeline.formats.matpower.matlab.interpreter import Library


def _columns(names: str) -> dict[str, int]:
    return {name: position for position, name in enumerate(names.split())}


BUS = _columns(
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
)
GEN = _columns(
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX "
    "RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN"
)
BRANCH = _columns(
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX "
    "PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX"
)
COST = _columns("MODEL STARTUP SHUTDOWN NCOST COST")
DCLINE = _columns(
    "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1 "
    "MU_PMIN MU_PMAX MU_QMINF MU_QMAXF MU_QMINT MU_QMAXT"
)
# PowerModels' table of candidate lines: a branch's input columns, then what building it costs.
CANDIDATE = _columns(
    "f_bus t_bus br_r br_x br_b rate_a rate_b rate_c tap shift br_status angmin angmax "
    "construction_cost"
)
# PowerModels' switches between buses.
SWITCH = _columns("f_bus t_bus psw qsw state thermal_rating status")
# Our exports keep in these what the AC model has and MATPOWER lacks, a row for each bus or branch.
OTS_BUS = _columns("shunt_loss_mw")
OTS_BRANCH = _columns("conductance_from conductance_to charging_skew rating_is_current")
# How many columns are input; those after them hold a solution.
INPUT_WIDTH = {"bus": 13, "gen": 21, "branch": 13, "dcline": 17}

PQ, PV, REF, NONE = 1, 2, 3, 4
PW_LINEAR, POLYNOMIAL = 1, 2
UNLIMITED_MW = 1e10


def _numbered(columns: dict[str, int], *spans: slice) -> dict[str, Value]:
    names = [name for span in spans or [slice(None)] for name in list(columns)[span]]
    return {name: matrix(columns[name] + 1) for name in names}


# Columns that version 2 inserted are returned after the older ones, out of table order.
_INDEXES = {
    "idx_bus": _numbered(_columns("PQ PV REF NONE")) | _numbered(BUS),
    "idx_gen": _numbered(GEN, slice(10), slice(21, 25), slice(10, 21)),
    "idx_brch": _numbered(BRANCH, slice(11), slice(13, 19), slice(11, 13), slice(19, 21)),
    "idx_cost": _numbered(_columns("PW_LINEAR POLYNOMIAL")) | _numbered(COST),
}
LIBRARY = Library(
    functions={name: list(index.values()) for name, index in _INDEXES.items()}
    | {"idx_dcline": [_numbered(DCLINE)]},
    scripts={"define_constants": {k: v for index in _INDEXES.values() for k, v in index.items()}},
)
