"""The tuning constants of the native solver, in one record.

None of these numbers decides whether an answer is feasible. They decide how long the solver looks
for a better one, and where. They were chosen by experiment. `python -m benchmarks.heuristics`
switches the heuristics off one at a time, and measures what each is worth.

The record is `Tuning`. The constants that compiled code needs are in its field `kernels`, which is
passed as an argument, so a new value needs no compilation. Keep each field's type, because the
compiled code accepts no other. The manual's page on the native solver shows how to try a value.

The words are those of that page.
"""

from typing import Any, NamedTuple


class Accuracy(NamedTuple):
    """How exactly `solve_beamformers` works.

    Attributes:
        tolerance: The iteration ends once the power changes by less than this share.
        step: The share of the way to their new values that the prices go at first.
        accepts_clear_gain: Whether to stop sooner if the power is well below its ceiling.
    """

    tolerance: float
    step: float
    accepts_clear_gain: bool


class DescentStyle(NamedTuple):
    """How thorough a descent is.

    Attributes:
        anticipates_reaction: Whether the estimates allow for the other groups steering away.
        makes_sure_drops: Whether it makes the clear drops of all contents in one trial.
        failed_trials: It ends after this many failed trials in a row,
        failed_trials_per_content: plus this many for each content.
    """

    anticipates_reaction: bool
    makes_sure_drops: bool
    failed_trials: int
    failed_trials_per_content: int


class KernelTuning(NamedTuple):
    """The part of `Tuning` that the kernels use. Compiling is quicker without the other part."""

    # Beamformers for given clusters

    # For a first solution, and after a perturbation.
    search_accuracy: Accuracy = Accuracy(2e-3, 1.0, True)
    # For the trial of a move. Its prices start near their solution, so they are damped at once.
    trial_accuracy: Accuracy = Accuracy(2e-3, 0.6, True)
    # For a new best solution, and then again if its power is more than its backhaul cost.
    fine_accuracy: Accuracy = Accuracy(2e-4, 1.0, False)
    final_accuracy: Accuracy = Accuracy(2e-5, 0.3, False)
    # Polishing a solution is given up if its power rises by this factor.
    polish_ceiling: float = 1.1
    # A gain is clear if the error is below this share of the gain, and this share of the power.
    clear_gain_share: float = 0.1
    clear_gain_most_error: float = 0.05
    # The targets count as infeasible after this many sweeps without positive powers,
    infeasible_sweeps: int = 12
    # or once the sum of the prices, which bounds the power, is this many times the ceiling.
    infeasible_price_factor: float = 10.0
    # A solve is given up if its power, less this many times its last change, is over the ceiling.
    hopeless_changes: float = 2.0
    # The power oscillates if a sweep undoes this share of the change of the sweep before.
    oscillation_share: float = 0.5
    # The step shrinks by these factors after a sweep without positive powers, and an oscillation.
    infeasible_damping: float = 0.6
    oscillation_damping: float = 0.7
    least_step: float = 0.05
    # Below this step, the phases and the limit factors are damped too.
    damped_step: float = 0.4
    # Groups are skipped in a sweep if all together could gain only this share of the tolerance.
    skip_share: float = 0.5
    # The limit factors aim this many tolerances below the limits, early and late in a solve.
    early_limit_margin: float = 0.5
    late_limit_margin: float = 5.0
    # The step size of a limit factor starts here. It grows while the factor moves one way, and
    # shrinks when it turns. With damped prices, it is at most the last number times their step.
    limit_first_step: float = 0.5
    limit_step_growth: float = 1.5
    limit_step_shrink: float = 0.4
    limit_damped_step: float = 2.0
    # The natural logarithm of a limit factor changes by at most this much in a sweep.
    limit_most_log_change: float = 1.5
    # The SCA of one group stops at this relative gain in a sweep, and in the estimate of a move.
    group_tolerance: float = 1e-3
    estimate_tolerance: float = 1e-2

    # Estimates of moves

    # Up to this many APs, every move is estimated. With more, hopeless ones are passed over.
    few_aps: int = 8
    # To find how a group would react, its own users get this many times their price, which holds
    # their signals.
    own_price_factor: float = 100.0
    # If the estimates leave out the reaction, an estimated rise in power counts with this weight.
    rise_discount: float = 0.6
    # A content's moves are estimated again once its priced power has changed by this share.
    estimate_drift: float = 0.1
    # An AP may join if its backhaul costs less than this many times the content's priced power.
    join_most_cost: float = 1.3
    # A swap gets only a rough estimate if one user alone needs this many times the priced power.
    rough_estimate_factor: float = 2.0
    # With many APs, so does a swap after which the users alone would need this many times as much,
    worst_swap: float = 5.0
    # and an added AP is taken to save nothing if they would still need this share.
    worst_addition: float = 0.8

    # The descent

    # A move must gain this share of a reference power. That is the second number times the cost,
    # but at least the power, and at most the third number times the power.
    least_gain: float = 5e-4
    least_gain_cost_share: float = 0.3
    least_gain_most_powers: float = 10.0
    # If users have a worth, it must also gain this share of one user's worth.
    least_gain_worth_share: float = 0.02
    # A move is large if it is estimated to add this share to the power. Such an estimate is poor,
    # so large moves are tried last, and only until the second number of them have failed.
    large_rise: float = 1.0
    failed_large_trials: int = 2
    # A drop is sure if it is estimated to cost under this share of what it saves.
    sure_drop_share: float = 0.4
    # Whether a move onto a full backhaul may be paired with a move that frees some.
    pairs_moves: bool = True
    # The descent is asked to repair an overload of at most this many streams.
    most_repaired_streams: int = 64

    # Perturbations

    # One changes up to this many contents. It is drawn up to the second number of times, until it
    # differs from those that were tried before.
    most_perturbed_contents: int = 3
    perturbation_draws: int = 3
    # This share of them drops an AP from each of those clusters. The others replace the clusters.
    drop_ap_share: float = 0.3
    # A replaced cluster gets the best AP after each gain is multiplied by exp(this * uniform).
    replacement_noise: float = 6.0
    # Perturbations start from the last solution whose cost was within this factor of the best.
    acceptance_factor: float = 1.1
    # A new best solution is polished if it gains this share of the power.
    polish_gain: float = 1e-3

    # Making clusters feasible

    # After a failed solve, the contents with this share of the highest priced power get more APs.
    blame_share: float = 0.03
    # A perturbation is given up if it needs more than this many APs to become feasible.
    most_added_aps: int = 36
    # After each this many users have been dropped, one more is dropped at a time.
    drops_per_speed_up: int = 8

    # The solve of a whole network that has been searched in tiles

    # A group spends this share of its priced power on serving its users above their targets,
    whole_margin: float = 5e-3
    # but raises no user's demand by more than this share.
    whole_widest_margin: float = 0.3
    # The solve ends once the power changes by less than this many times that margin.
    whole_tolerance_margins: float = 4.0


class Tuning(NamedTuple):
    """Every number that trades the native solver's time against the quality of its answer."""

    kernels: KernelTuning = KernelTuning()

    # Descents

    # The usual descent.
    full_descent: DescentStyle = DescentStyle(True, False, 20, 1)
    # A network of many APs begins with this one.
    quick_descent: DescentStyle = DescentStyle(False, True, 6, 0)
    # Below this effort, it is the only descent that such a network gets.
    full_descent_effort: float = 0.25
    # The descent that chooses the users of an overloaded slot.
    admission_descent: DescentStyle = DescentStyle(True, False, 20, 0)
    # This one takes its place below that effort. It also comes last in an overloaded slot.
    short_descent: DescentStyle = DescentStyle(True, False, 6, 0)
    # The penalty for 1 Mbit/s of overload includes this many times rho.
    overload_rho_factor: float = 100.0

    # Perturbations

    # Their number for each unit of effort.
    perturbations: int = 14
    # Slots larger than this, in users times dimensions, get fewer of them.
    full_search_size: int = 1500
    # So do slots of more users than this, in the first round.
    full_search_users: int = 24
    # A pass is cut short after this many sweeps for each perturbation, which is several times the
    # usual number.
    sweeps_per_perturbation: int = 300
    # That limit is reckoned as if the pass had this many more perturbations.
    spare_perturbations: int = 3
    # Above this many users, the limit falls with the square of the users, as sweeps take longer.
    full_sweeps_users: int = 15
    # A slot is crowded if more than this share of its nodes have no room for another stream. It
    # then has many local optima, so neither its perturbations nor its sweeps fall with the users.
    crowded_node_share: float = 0.7

    # Raising rho. A "stream share" is the cost of one stream, divided by the slot's power.

    # The search begins at this stream share, and raises rho by the factor at each step.
    first_stream_share: float = 0.15
    rho_factor: float = 2.5
    # Below `full_descent_effort`, it begins here instead.
    quick_first_stream_share: float = 1.0
    # From this stream share on, each step makes a pass, and not only a descent.
    perturbed_stream_share: float = 1.0
    # From this one on, backhaul dominates the cost, and a still higher rho changes little.
    dominant_stream_share: float = 2.0

    # Choosing the users of an overloaded slot

    # Whether to choose them with care. Otherwise the crude choice of the first descent stands.
    chooses_users: bool = True
    # A start counts as serving the users to whom it brings this share of their SINR targets.
    start_target_share: float = 0.5
    # A user's first worth is the mean power of a user. With a start, it is this many times the
    # slot's power.
    start_worth_share: float = 1.0
    # It is at least this many times the power that the median user needs alone.
    least_worth_factor: float = 4.0
    # The worth rises by this factor at each step.
    worth_factor: float = 4.0
    # Once it passes this many times the slot's power, it jumps to the problem's power ceiling.
    last_worth_share: float = 10.0
    # Meanwhile, rho is lowered until a stream costs at most this share of a user's worth.
    stream_worth_share: float = 0.03

    # Exchanging users

    # The most exchanges for each unit of effort. 0 switches them off.
    exchanges: int = 48
    # They end once the number of sweeps, times the square of the number of users, reaches this.
    exchange_work: float = 1.2e7
    # One in this many is a restart. Each user then gets the best AP after each gain has been
    # multiplied by exp(the second number * a standard normal number).
    exchanges_per_restart: int = 3
    restart_gain_noise: float = 2.0
    # The others remove up to this many contents. The worth then starts at this share of the power.
    most_removed_contents: int = 3
    exchange_worth_share: float = 0.2

    # The solve of a whole network that has been searched in tiles

    # If the whole needs this factor more backhaul than the tiles chose, the tiles are searched
    # again with rho divided by the second number. They get the third number of attempts in all.
    whole_most_backhaul: float = 1.1
    whole_rho_divisor: float = 4.0
    whole_attempts: int = 2
    # The effort of each tile, from the third pass over the tiles on.
    whole_later_effort: float = 2.0
    # If the tiles leave out no more than this many users, the whole network tries to serve them.
    whole_readmitted_users: int = 20

    # The search over phases

    # The phases are searched if they may save this share of the cost, in the first round and later.
    first_phase_gain: float = 0.02
    later_phase_gain: float = 0.002
    # A user is tight (its SINR constraint binds) if its price is above this share of the highest.
    phase_tight_price_share: float = 1e-6
    # A group is searched only if it has this many tight users.
    phase_min_tight_users: int = 3
    # One fewer is enough if interference multiplies the group's priced power by more than this.
    phase_interference_ratio: float = 2.0
    # Together, those groups must have a priced power of this many times the saving that is sought.
    phase_power_per_saving: float = 5.0
    # A group is not searched if its priced power is below this share of the slot's power.
    phase_min_power_share: float = 0.01
    # The number of left-out users whom the joint solve tries to admit. 0 switches that off.
    phase_admission_candidates: int = 3
    # It tries only if some group has this many users.
    phase_admission_min_group_size: int = 3

    # A group of this many users is annealed. A huge value switches annealing off.
    annealing_min_users: int = 20
    # A group gets this many random starts, and one more for each of its users.
    annealing_base_starts: int = 32
    # That number is capped at this, and is then divided by the number of groups in the slot.
    annealing_max_starts: int = 128
    # The fewest starts that a group gets after that division.
    annealing_min_starts: int = 4
    # The beamformers are solved for only the best starts: one in this many.
    annealing_starts_per_solve: int = 4
    # Such a solve is abandoned above this multiple of the least power so far.
    annealing_power_ceiling: float = 1.5
    # The number of ADMM iterations.
    annealing_steps: int = 400
    # ADMM's first penalty, in units of the group's power over that of serving each user alone.
    annealing_first_penalty: float = 1.0
    # ADMM's last penalty, in the same units. The penalty rises geometrically.
    annealing_last_penalty: float = 20.0

    # The joint solve is skipped above this size, which is groups * users * max(users, dimensions).
    # 0 switches it off, and with it the admission by phases.
    joint_max_size: int = 10_000
    # A slot up to this size gets all the starts. A larger one gets fewer, in inverse proportion.
    joint_full_size: int = 600
    # The most starts of SCA.
    joint_max_starts: int = 16
    # The fewest starts of SCA.
    joint_min_starts: int = 2
    # The number of iterations in one run of SCA.
    joint_iterations: int = 40
    # This share of the mean price is added to each first price, to move it away from zero.
    joint_price_offset: float = 0.05
    # The first weight of the barrier, as a share of the mean price.
    joint_first_barrier: float = 0.1
    # The factor by which that weight falls in an iteration.
    joint_barrier_decay: float = 0.6
    # The least weight of the barrier, as a share of the mean price.
    joint_min_barrier: float = 1e-5
    # Damps the Newton step. It keeps the prices finite while a convex problem has no solution.
    joint_damping: float = 0.03
    # In one step, a price may fall by this share of itself.
    joint_max_price_fall: float = 0.9
    # In one step, a price may rise by this multiple of itself.
    joint_max_price_rise: float = 2.0
    # A start moves on to its next convex problem if it took over this share of its Newton step.
    joint_min_advancing_step: float = 0.2
    # The most runs of SCA. Between two runs, the factor of each exceeded power limit is raised.
    joint_limit_attempts: int = 6
    # After run k = 1, 2, ..., that factor is multiplied by (overshoot * load) ** (exponent * k).
    # The load is the power over its limit, and this is the overshoot.
    joint_raise_overshoot: float = 1.01
    # The exponent in that formula.
    joint_raise_exponent: int = 3
    # The most by which a limit's factor is multiplied at once.
    joint_max_raise: float = 8.0
    # The joint solve gives up unless each run cuts the highest load to this share of the last one.
    joint_load_progress: float = 0.995

    # The barrier method stops when its duality gap is below this share of the bound.
    relaxation_gap: float = 0.003
    # The most Newton steps that it makes.
    relaxation_max_steps: int = 80
    # A user's first price is this share of the power that it needs alone, over the number of users.
    # It must be below 1.
    relaxation_first_price: float = 0.5
    # The prices count as near the central path if the squared Newton decrement is below this.
    relaxation_centred_decrement: float = 1.0
    # The weight of the barrier is then divided by this.
    relaxation_barrier_divisor: float = 8.0
    # The shortest step of the line search, as a share of the way to the edge of the feasible set.
    relaxation_min_length: float = 1e-4
    # The steps that it tries are spaced geometrically up to this share, and evenly above it.
    relaxation_middle_length: float = 0.5
    # The longest step that it tries. It must be below 1.
    relaxation_max_length: float = 0.9
    # The number of geometrically spaced steps.
    relaxation_short_lengths: int = 20
    # The number of evenly spaced steps.
    relaxation_long_lengths: int = 4
    # The edge of the feasible set is taken to be at most 1 over this many Newton steps away.
    relaxation_min_fall_rate: float = 0.01

    # Tiles

    # A network is cut into tiles of at most this many users. A huge value switches tiling off.
    tile_max_users: int = 140
    # The tiles are made larger if there would be fewer than this many APs for each.
    tile_min_aps: int = 14
    # The network stays whole unless, on average, this share of a user's gain is from its own tile.
    tile_min_local_share: float = 0.7
    # A gain below this share of the median user's best gain says nothing about where a user is.
    tile_gain_floor: float = 1e-5
    # A tile may use an AP that it hears this well, relative to the best APs of its users.
    tile_min_ap_strength: float = 0.3
    # In a tile, a content may be sent by this many of the strongest APs of each of its users.
    tile_aps_per_user: int = 5
    # A tile keeps a stream going if it brings over this share of the signal of one of its users.
    tile_held_share: float = 0.25
    # A user's noise, with the other tiles' interference, is capped at this multiple of the tile's
    # median. A stream that interferes more would steer away when the whole network is solved.
    tile_max_noise_ratio: float = 5.0
    # A tile may use this share of an AP's power, even if the other tiles have left less.
    tile_min_power_share: float = 0.1
    # A tile values a stream at no more than this share of the median AP's power limit.
    tile_stream_power_share: float = 0.4
    # Nor does it value a stream above this multiple of the power that the median user needs alone.
    tile_stream_user_powers: float = 1e4

    # Switching APs off

    # A search may make this many trials at any effort,
    switching_base_trials: int = 8
    # and this many more for each unit of effort.
    switching_trials: int = 60
    # A slot larger than this, in users times dimensions, gets fewer for each unit,
    switching_full_size: int = 600
    # but at least this many.
    switching_least_trials: int = 12
    # A trial that loses users counts as this many, because it takes longer.
    switching_overloaded_trial: int = 2
    # One trial switches at most this share of the number of APs that are on.
    switching_step_share: float = 0.3
    # One AP may replace one or two others only if there are at most this many ways to do so.
    switching_most_exchanges: int = 500

    def updated(self, **changes: Any) -> "Tuning":
        """Return a copy with other values for some fields, which may be those of `kernels`."""
        in_kernels = {name: changes.pop(name) for name in KernelTuning._fields if name in changes}
        return self._replace(kernels=self.kernels._replace(**in_kernels), **changes)


DEFAULT_TUNING = Tuning()
