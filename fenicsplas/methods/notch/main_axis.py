"""One increment of the multiaxial notch rule, for a batch of points.

A notch rule states how far plastic flow relieves the elastic stress. Across a point's main axis the
relief is a fixed multiple of the plastic stress. Along that axis it is the scalar rule itself, with
its branches and its load memory. From the origin of a branch, and in its direction, let

    L   be the range of the elastic stress,
    R   the range of the plastic stress, and
    D   the relief, so that the range of the stress is S = L - D.

Neuber's rule is S (S + R) = L^2, and Glinka's S^2 + 2 Q = L^2, with Q the integral of S dR.
Newton's method replaces the rule by a straight line in R and D, on which the law is solved.
"""

from fenicsplas._core.aliases import Singles
from fenicsplas._core.jit import helper, inline
from fenicsplas._core.lanes import WIDTH, Lanes, any_positive, as_lanes, if_positive, sqrt
from fenicsplas.materials.law import (
    ALONG,
    CHANGE,
    ELASTIC,
    FAILED,
    FLOWED,
    INCREMENT_ROWS,
    PLASTIC_STRESS,
)
from fenicsplas.materials.parameters import Parameters, commit, update

SECANT, MODULUS, IS_GLINKA, DEPTH, CONSTANTS = range(5)
"""A point's constants: its relief over R across the main axis; R over the law's plastic stress; a
flag; and the number of interrupted branches that it can remember, which is 0 without load memory.
Beyond that depth the innermost loop is forgotten."""

# The rule's rows, which are the last of the state. `RELIEF` is the total along the main axis.
# `_SETTLED` is that total without the error that Newton's method has left, so that errors do not
# add up. `_FLOW` is the total of R, and `_LAST` the elastic stress that has been reached.
RELIEF, _SETTLED, _FLOW, _IS_FALLING, _LEVEL, _LAST, _BRANCH = 0, 1, 2, 3, 4, 5, 10
# The rows of a branch: the elastic stress, the flow and the relief at its origin; the elastic
# stress at which it closes its loop; and its own R, D and Q. Those of the interrupted branches
# are stacked before the rule's rows, from first loading, at level 0, backwards.
_ORIGIN, _ORIGIN_FLOW, _ORIGIN_RELIEF, _CLOSING, _R, _D, _Q, BRANCH_ROWS = range(8)
RULE_ROWS = _BRANCH + BRANCH_ROWS

_TRIAL, _STIFFNESS = INCREMENT_ROWS, INCREMENT_ROWS + 5
_BEYOND, _DEPTH = INCREMENT_ROWS + 10, INCREMENT_ROWS + 11
_ITERATIONS, _TOLERANCE = 12, 1e-4
# On a turning path the metal can flow while L is still zero, where both rules have no stiffness
# left. So the relief is at least this share of that across the axis.
_SOFTEST = 0.25


@helper
def notch_step(
    parameters: Parameters,
    material: int,
    states: Singles,
    elastic: Lanes,
    constants: Lanes,
    work: Singles,
) -> bool:
    """Take one batch to an elastic stress, as `material_points.law_step` does.

    A point that closes a loop on the way stops there first, and resumes the interrupted branch.
    """
    stack, by_lane = states[:-RULE_ROWS], states[-RULE_ROWS:]
    rule, scratch = as_lanes(by_lane), as_lanes(work)
    turned = scratch[_BEYOND] = (rule[_LAST] - elastic[0]) * (1 - 2 * rule[_IS_FALLING])
    if any_positive(turned):
        scratch[_DEPTH] = constants[DEPTH]
        for lane in range(WIDTH):
            if work[_BEYOND, lane] > 0:
                _open_branch(by_lane, stack, lane, int(work[_DEPTH, lane]))
    direction = 1 - 2 * rule[_IS_FALLING]
    while True:
        beyond = direction * (elastic[0] - rule[_BRANCH + _CLOSING])
        # Reaching the closing stress is enough. First loading, at level 0, never closes.
        closes = if_positive(rule[_LEVEL], if_positive(-beyond, 0.0, 1.0), 0.0)
        scratch[_BEYOND] = closes
        share_left = min(closes * beyond / max(abs(elastic[0] - rule[_LAST]), 1e-30), 1.0)
        for c in range(5):
            rule[_LAST + c] = elastic[c] - share_left * (elastic[c] - rule[_LAST + c])
        if not _solve(parameters, material, as_lanes(states), rule, constants, scratch):
            return False
        if any_positive(closes):
            for lane in range(WIDTH):
                if work[_BEYOND, lane] > 0:
                    _close_loop(by_lane, stack, lane)
        if not any_positive(share_left):
            return True


@inline
def _stored(stack: Singles, level: int) -> int:
    """Return the first row of the interrupted branch of a level."""
    return len(stack) - BRANCH_ROWS * (1 + level)


@inline
def _open_branch(rule: Singles, stack: Singles, lane: int, depth: int) -> None:
    """Start a new branch at a reversal."""
    level, origin = int(rule[_LEVEL, lane]), rule[_LAST, lane]
    if level < depth:
        for row in range(BRANCH_ROWS):
            stack[_stored(stack, level) + row, lane] = rule[_BRANCH + row, lane]
        level += 1
    elif depth > 0:
        level -= 1
    rule[_LEVEL, lane] = level
    rule[_IS_FALLING, lane] = 1 - rule[_IS_FALLING, lane]
    rule[_BRANCH + _ORIGIN, lane] = origin
    rule[_BRANCH + _ORIGIN_FLOW, lane] = rule[_FLOW, lane]
    rule[_BRANCH + _ORIGIN_RELIEF, lane] = rule[_SETTLED, lane]
    # A loop closes where the interrupted branch began. The first reversed branch rejoins first
    # loading at the mirror image of the largest load.
    closing = stack[_stored(stack, level - 1) + _ORIGIN, lane] if level > 1 else -origin
    rule[_BRANCH + _CLOSING, lane] = closing
    rule[_BRANCH + _R, lane] = rule[_BRANCH + _D, lane] = rule[_BRANCH + _Q, lane] = 0


@inline
def _close_loop(rule: Singles, stack: Singles, lane: int) -> None:
    """Resume the branch that a loop has interrupted.

    If the metal ratchets, the loop leaves a net flow, and a net relief between 0 and that. Any
    other relief is removed, since it would make a mean stress drift from loop to loop.
    """
    level = int(rule[_LEVEL, lane])
    if level > 1:
        flow = stack[_stored(stack, level - 1) + _ORIGIN_FLOW, lane]
        relief = stack[_stored(stack, level - 1) + _ORIGIN_RELIEF, lane]
    else:
        flow, relief = -rule[_BRANCH + _ORIGIN_FLOW, lane], -rule[_BRANCH + _ORIGIN_RELIEF, lane]
    net_flow, net_relief = rule[_FLOW, lane] - flow, rule[_SETTLED, lane] - relief
    rule[_SETTLED, lane] = relief + min(max(net_relief, min(net_flow, 0)), max(net_flow, 0))
    level = max(level - 2, 0)
    rule[_LEVEL, lane] = level
    for row in range(BRANCH_ROWS):
        rule[_BRANCH + row, lane] = stack[_stored(stack, level) + row, lane]


@inline
def _neuber(L: Lanes, R: Lanes, least: Lanes) -> tuple[Lanes, Lanes]:
    """Return the relief D by Neuber's rule, and dD / dR."""
    size = abs(R)
    root = sqrt(size * size + 4 * L * L) + 1e-15
    secant = 2 * L / (2 * L + size + root)
    tangent = 2 * L * L / ((size + root) * root)
    return R * max(secant, least), if_positive(secant - least, tangent, least)


@inline
def _glinka(L: Lanes, R: Lanes, D: Lanes, Q: Lanes, least: Lanes) -> tuple[Lanes, Lanes]:
    """Return Newton's next guess of the relief by Glinka's rule, and dD / dR."""
    S = L - D
    guess = D + (D * (D - 2 * L) + 2 * Q) / (2 * max(S, 1e-15))
    secant = guess / if_positive(abs(R), R, 1.0)
    tangent = if_positive(abs(R), if_positive(secant - least, 1.0, least), 1.0)
    return R * min(max(secant, least), 1.0), tangent


@inline
def _solve(
    parameters: Parameters, material: int, state: Lanes, rule: Lanes, constants: Lanes, work: Lanes
) -> bool:
    """Take the law and the current branch to the elastic stress in the rows `_LAST`.

    `wanted` is the relief that the rule asks for at the latest R, and D the one that the law was
    solved with. What is left between them, even at the last iteration, is made up by the next
    increment, which starts from `wanted`.
    """
    branch, trial, stiffness = rule[_BRANCH:], work[_TRIAL:], work[_STIFFNESS:]
    direction, modulus = 1 - 2 * rule[_IS_FALLING], constants[MODULUS]
    is_glinka, least = any_positive(constants[IS_GLINKA]), _SOFTEST * constants[SECANT]
    for c in range(1, 5):
        trial[c], stiffness[c] = rule[_LAST + c], modulus * constants[SECANT]
    L = max(direction * (rule[_LAST] - branch[_ORIGIN]), 0.0)
    tolerance, cold = _TOLERANCE * (L + abs(rule[_LAST])), 0 * L

    R, D, Q = branch[_R], branch[_D], branch[_Q]
    wanted, outcome = D, ELASTIC
    for iteration in range(_ITERATIONS + 1):
        wanted, slope = _glinka(L, R, D, Q, least) if is_glinka else _neuber(L, R, least)
        if iteration == _ITERATIONS or (
            iteration > 0 and not any_positive(abs(wanted - D) - tolerance)
        ):
            break
        # The rule's tangent line, at the R from which this increment starts.
        without_flow = wanted + slope * (branch[_R] - R)
        relief = rule[_SETTLED] + direction * (without_flow - branch[_D])
        stiffness[0] = modulus * slope
        trial[0] = rule[_LAST] - relief + stiffness[0] * state[PLASTIC_STRESS]
        outcome = update(parameters, material, state, trial, stiffness, cold, 0.0, work)
        if outcome == FAILED:
            return False
        R, D, Q = branch[_R], without_flow, branch[_Q]
        if outcome == FLOWED:
            flow = direction * modulus * work[CHANGE]
            R += flow
            D += slope * flow
            if is_glinka:  # the stress halfway through the flow, by the law's tangent
                rise = direction * work[CHANGE] * (1 / max(work[ALONG], 1e-6) - 1)
                Q += (L - D - 0.5 * rise) * flow

    if outcome == FLOWED:
        commit(parameters, material, state, cold, 0.0, work)
    rule[RELIEF] = rule[_SETTLED] + direction * (D - branch[_D])
    rule[_SETTLED] += direction * (wanted - branch[_D])
    rule[_FLOW] = modulus * state[PLASTIC_STRESS]
    branch[_R], branch[_D], branch[_Q] = R, wanted, Q
    return True
