"""The built-in selection policies, which `control.selection` chooses between.

Each gives every satellite s a merit from 0 to 1, as seen from each place p. With one serving
satellite there is one place, and the highest merit wins. With several, the satellites should also
cover all places. So they are chosen greedily, one at a time. Each is the one that most raises::

    sum over the places p of  weight(p) * max over the chosen s of value(p, s)

    value(p, s) = 1 + merit(p, s)   if s is above the elevation mask of p, and else 0

The 1 makes it worth more to cover one more place than to give a covered place a better satellite.
"""

import numpy as np

from simstn import SelectionView, toolkit

# A satellite's own value is added to its gain with this small weight. So where no satellite would
# improve any place, the one with the highest merit is chosen.
_TIE_BREAK_WEIGHT = 1e-3

_DAY_S = 86_400.0  # A satellite that never sets counts as staying this long.


class Highest:
    """The satellite with the highest elevation, chosen anew in each selection period.

    A satellite that sets within a period is replaced at once, and the others then stay. With
    several serving satellites, the first aim is that every user sees one.
    """

    def select(self, view: SelectionView) -> list[int]:
        """Choose by the sine of the elevation."""
        return _choose(view, _sine_of_elevation(view), keep=_only_fills_a_vacancy(view))


class Longest:
    """The satellite that will stay in view longest, chosen anew in each selection period.

    That is usually one that has just risen. So a short selection period brings many handovers, and
    low satellites. With a period as long as the run, each satellite serves until it sets, which
    gives the fewest handovers. With several serving satellites, the first aim is that every user
    sees one.
    """

    def select(self, view: SelectionView) -> list[int]:
        """Choose by the remaining time in view."""
        merit = np.minimum(view.remaining_s, _DAY_S) / _DAY_S
        return _choose(view, merit, keep=_only_fills_a_vacancy(view))


class Sticky:
    """Keeps each satellite until it sets, and then takes the highest.

    The selection period has no effect on it.
    """

    def select(self, view: SelectionView) -> list[int]:
        """Keep the satellites that serve, and fill any vacancy by the sine of the elevation."""
        return _choose(view, _sine_of_elevation(view), keep=True)


def _sine_of_elevation(view: SelectionView) -> toolkit.Floats:
    return np.sin(np.radians(view.place_elevation_deg))


def _only_fills_a_vacancy(view: SelectionView) -> bool:
    """Say whether the policy is asked within a period, for a node that has no satellite."""
    return not view.periodic and len(view.serving) < view.count


def _choose(view: SelectionView, merit: toolkit.Floats, *, keep: bool) -> list[int]:
    """Choose satellites greedily, as the module's docstring says.

    Args:
        view: The view of the call.
        merit: The merit of each candidate, in a shape that broadcasts to (places, candidates).
        keep: Whether the satellites that serve are chosen first.
    """
    value = np.where(np.isnan(view.place_elevation_deg), 0.0, 1 + merit)
    candidates = view.candidates.tolist()
    chosen = [candidates.index(satellite) for satellite in view.serving] if keep else []
    while len(chosen) < min(view.count, len(candidates)):
        best_so_far = value[:, chosen].max(axis=1, initial=0, keepdims=True)
        improvement = (value - best_so_far).clip(0)
        gain = view.place_weights @ (improvement + _TIE_BREAK_WEIGHT * value)
        gain[chosen] = -np.inf
        chosen.append(int(gain.argmax()))
    return [candidates[index] for index in chosen]
