"""Whom to serve in an overloaded slot, in which not every user can be served.

Each user is given a *worth* M in watts, and the descent minimises the cost plus M for each user who
is left out. So admitting a user is a move like any other (see `members.py`). A low worth admits
only the users who need little power and backhaul. The worth is then raised in steps, up to the
problem's power ceiling. At that worth, no saving of power outweighs one more user.
"""

import numpy as np

from simstn.optim.slot.native.solver import NativeSolver
from simstn.optim.slot.tuning import DescentStyle


def admit_as_in_start(solver: NativeSolver) -> None:
    """Admit only the users whom the start nearly serves, unless there are none.

    The search of an overloaded slot then goes on from the start's choice of users.
    """
    problem = solver.problem
    received = np.abs(problem.channel @ solver.state.weights.conj().T) ** 2
    interference = received.sum(axis=1, where=~problem.own)
    sinr = received[problem.own] / (1 + interference)
    is_nearly_served = sinr >= solver.tuning.start_target_share * problem.target
    if is_nearly_served.any():
        solver.state.admitted[:] = is_nearly_served


def choose_users(solver: NativeSolver, is_quick: bool) -> float:
    """Choose the users and clusters anew, from the solved state. Return the last descent's rho."""
    tuning = solver.tuning
    problem = solver.problem
    if solver.has_start:
        worth_w = tuning.start_worth_share * solver.power_w
    else:
        worth_w = solver.power_w / max(1, solver.served)
    alone_w = float(np.median(problem.target / problem.gain.max(axis=1)))
    worth_w = max(worth_w, tuning.least_worth_factor * alone_w)
    style = tuning.short_descent if is_quick else tuning.admission_descent
    return _raise_worth(solver, worth_w, style)


def exchange_users(solver: NativeSolver, effort: float, round_number: int) -> None:
    """Try random changes to the best solution's choice of users, with a descent after each.

    A change is kept if it serves at least as many users as the best, whatever it costs.
    """
    tuning = solver.tuning
    state = solver.state
    users = len(solver.problem.users)
    rng = np.random.default_rng(round_number)
    # In the first round, the sweeps so far count too. So a slot of many users gets no exchanges.
    last_sweep = effort * tuning.exchange_work / users**2
    if round_number > 0:
        last_sweep += solver.sweeps

    solver.restore_best()
    base = state.memory.copy()
    for number in range(round(effort * tuning.exchanges)):
        state.memory[:] = base
        if solver.sweeps > last_sweep or not solver.leaves_some_out:
            break
        if (number + 1) % tuning.exchanges_per_restart == 0:
            _restart(solver, rng)
        else:
            _replace_contents(solver, rng)
        if solver.served >= solver.best_served:
            base = state.memory.copy()


def _raise_worth(solver: NativeSolver, worth_w: float, style: DescentStyle) -> float:
    """Descend at this worth, and then at higher and higher ones. Return the last descent's rho."""
    tuning = solver.tuning
    problem = solver.problem
    while True:
        # A stream costs only a small share of a user's worth, so that serving users comes first.
        rho = min(problem.finite_rho, tuning.stream_worth_share * worth_w / solver.stream_mbps)
        solver.descend(rho, style, worth_w)
        if solver.serves_everyone or worth_w >= problem.power_ceiling_w:
            return rho
        worth_w *= tuning.worth_factor
        if worth_w > tuning.last_worth_share * solver.power_w:
            worth_w = problem.power_ceiling_w


def _replace_contents(solver: NativeSolver, rng: np.random.Generator) -> None:
    """Stop sending a few contents, and let the descent give their backhaul to others."""
    tuning = solver.tuning
    problem = solver.problem
    worth_w = tuning.exchange_worth_share * solver.power_w
    count = rng.integers(1, tuning.most_removed_contents, endpoint=True)
    users = rng.choice(np.flatnonzero(solver.state.admitted), count)
    for content in problem.group_content[problem.user_group[users]]:
        _remove_content(solver, content)
        solver.lock(content)
    solver.make_feasible()
    _raise_worth(solver, worth_w, tuning.short_descent)


def _restart(solver: NativeSolver, rng: np.random.Generator) -> None:
    """Start again with a random choice of users, which is one larger than the best so far.

    Each user's cluster starts with a random AP that the user hears fairly well.
    """
    tuning = solver.tuning
    problem = solver.problem
    noise = rng.lognormal(0, tuning.restart_gain_noise, problem.gain.shape)
    solver.start_afresh(problem.gain * noise)
    shuffled_users = rng.permutation(len(problem.users))
    solver.state.admitted[shuffled_users[solver.best_served + 1 :]] = 0
    solver.make_feasible()
    solver.descend(0.0, tuning.short_descent)  # This tries to fit them all within the backhaul.
    _raise_worth(solver, problem.power_ceiling_w, tuning.short_descent)


def _remove_content(solver: NativeSolver, content: int) -> None:
    """Leave out a content's users, and keep only the APs that send it without backhaul."""
    problem = solver.problem
    state = solver.state
    users = problem.group_content[problem.user_group] == content
    state.admitted[users] = 0
    state.price[users] = 0
    state.cluster[content] = problem.allowed[content] & (problem.charge_mbps[content] == 0)
