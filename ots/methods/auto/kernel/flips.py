"""The flows of a topology that changes one line at a time.

A line has a flow and an inserted angle, and its status makes one of them zero. Flipping it
exchanges the two in the equations of `openings.py`, which is Gauss-Jordan's symmetric sweep.
"""

from typing import NamedTuple

import numpy as np

from ots.compiler import compiled, entry_point, inlined
from ots.methods.auto.kernel.simplex import FEASIBILITY
from ots.problem.instance import Floats, Ints, Mask

NO_LINE = -1


class Topology(NamedTuple):
    """Lines are numbered as in a `Grid`."""

    closed: Mask
    response: Floats
    flows: Floats
    """By line, as in one hour of a `Grid`. An open line's row is its angle instead."""
    least_response: Floats
    """A closed line whose own response is smaller has become a bridge."""
    low: Floats
    high: Floats
    emergency: Floats
    outages: Ints
    room: Floats
    """For a row of responses, one of flows, and the lines' flows."""


@inlined
def is_bridge(net: Topology, line: int) -> bool:
    return net.closed[line] and abs(net.response[line, line]) < net.least_response[line]


@inlined
def _moved(net: Topology, flipped: int, line: int) -> float:
    """How many times the flipped line's row leaves this line's."""
    if flipped == NO_LINE:
        return 0.0
    if line == flipped:
        return (-1.0 if net.closed[line] else 1.0) / net.response[line, line]
    return net.response[flipped, line] / net.response[flipped, flipped]


@compiled
def flip(net: Topology, line: int) -> None:
    (size, width), own = net.flows.shape, net.response[line, line]
    moved, row = net.room[0], net.room[1]
    for i in range(size):
        moved[i] = _moved(net, line, i)
    for i in range(size):
        net.response[i, line] = net.response[line, i] = 0.0
    for j in range(width):
        row[j], net.flows[line, j] = net.flows[line, j], 0.0
    for i in range(size):
        response, flows, share = net.response[i], net.flows[i], moved[i]
        for j in range(size):
            response[j] -= share * own * moved[j]
        for j in range(width):
            flows[j] -= share * row[j]
    net.closed[line] = not net.closed[line]


@entry_point
def flip_each(net: Topology, lines: Ints) -> None:
    for line in lines:
        flip(net, line)


@inlined
def _response(net: Topology, flipped: int, a: int, b: int) -> float:
    if flipped == NO_LINE:
        return net.response[a, b]
    before = net.response[a, b] if flipped not in (a, b) else 0.0
    return before - net.response[flipped, flipped] * _moved(net, flipped, a) * _moved(
        net, flipped, b
    )


@inlined
def flow_row(net: Topology, flipped: int, outage: int, line: int, row: Floats) -> bool:
    """Fill `row` with the flow after an outage, as if a line were flipped. False if it has none."""
    if net.closed[line] == (line == flipped):
        return False
    share = 0.0
    if outage != NO_LINE:
        if net.closed[outage] == (outage == flipped):
            return False
        own = _response(net, flipped, outage, outage)
        if abs(own) >= net.least_response[outage]:
            share = _response(net, flipped, outage, line) / own
    lost, other = max(outage, 0), max(flipped, 0)
    a, b = 1.0 * (line != flipped), share * (lost != flipped)
    c = _moved(net, flipped, line) - share * _moved(net, flipped, lost)
    for j in range(len(row)):
        row[j] = a * net.flows[line, j] - b * net.flows[lost, j] - c * net.flows[other, j]
    return True


@compiled
def worst_overload(net: Topology, output: Floats) -> tuple[int, int]:
    """The outage and the line, or NO_LINE for both. Outages count once the base case holds."""
    (size, width), flow = net.flows.shape, net.room[2]
    worst, found = 2 * FEASIBILITY, (NO_LINE, NO_LINE)
    for line in range(size):
        total = net.flows[line, width - 1]
        for j in range(width - 1):
            total += net.flows[line, j] * output[j]
        flow[line] = total if net.closed[line] else 0.0
        excess = max(total - net.high[line], net.low[line] - total)
        if net.closed[line] and excess > worst:
            worst, found = excess, (NO_LINE, line)
    if found[1] != NO_LINE:
        return found
    limit = net.room[0]
    for line in range(size):
        limit[line] = net.emergency[line] if net.closed[line] else np.inf
    for outage in net.outages:
        if is_bridge(net, outage):  # it may then carry nothing
            if abs(flow[outage]) > worst:
                worst, found = abs(flow[outage]), (outage, outage)
        elif net.closed[outage]:
            response, broken = net.response[outage], 0
            angle = flow[outage] / response[outage]
            for line in range(size):  # first without a branch, so that it takes vector instructions
                broken += abs(flow[line] - angle * response[line]) > limit[line] + worst
            for line in range(size if broken else 0):
                excess = abs(flow[line] - angle * response[line]) - limit[line]
                if excess > worst:
                    worst, found = excess, (outage, line)
    return found
