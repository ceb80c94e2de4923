"""Choose for each content the set of nodes that hold it, within the caches' sizes."""

from collections.abc import Callable, Sequence

import numpy as np

from simstn.arrays import Floats

_EXACT_UP_TO = 2000  # pairs of a content and a set of nodes


def assign(
    odds: Floats, saving: Callable[[int], Floats], capacity: Sequence[int], present: Sequence[int]
) -> list[int]:
    """Return a bit mask of nodes for each content f, for the most sum of odds[f] @ saving(mask).

    Small cases are solved exactly, large ones by exchanges from `present` and from empty caches.
    """
    if len(odds) * 2 ** len(capacity) <= _EXACT_UP_TO:
        return _by_integer_program(odds, saving, capacity)
    ends = [_by_exchanges(odds, saving, capacity, start) for start in (present, [0] * len(odds))]
    return max(
        ends, key=lambda masks: sum(row @ saving(m) for row, m in zip(odds, masks, strict=True))
    )


def _by_integer_program(
    odds: Floats, saving: Callable[[int], Floats], capacity: Sequence[int]
) -> list[int]:
    from scipy.optimize import Bounds, LinearConstraint, milp

    masks = np.arange(2 ** len(capacity))
    value = odds @ np.array([saving(mask) for mask in masks.tolist()]).T
    holds = masks >> np.arange(len(capacity))[:, None] & 1
    limits = [
        LinearConstraint(np.kron(np.eye(len(odds)), np.ones(len(masks))), 1, 1),
        LinearConstraint(np.tile(holds, len(odds)), ub=capacity),  # [6]
    ]
    scaled = value.ravel() / max(value.max(), 1e-300)
    result = milp(-scaled, constraints=limits, integrality=[1], bounds=Bounds(0, 1))
    assert result.x is not None  # Empty caches are always feasible.
    return result.x.reshape(value.shape).argmax(axis=1).tolist()


def _by_exchanges(
    odds: Floats, saving: Callable[[int], Floats], capacity: Sequence[int], start: Sequence[int]
) -> list[int]:
    """Let each node in turn hold the contents of most marginal value, given the other nodes."""
    masks = list(start)
    for _ in range(4):
        before = masks
        for node, size in enumerate(capacity):
            bit = 1 << node
            margin = np.array([saving(mask | bit) - saving(mask & ~bit) for mask in masks])
            gain = (odds * margin).sum(axis=1)
            chosen = set(np.argsort(-gain, kind="stable")[:size].tolist())
            masks = [mask | bit if f in chosen else mask & ~bit for f, mask in enumerate(masks)]
        if masks == before:
            break
    return masks
