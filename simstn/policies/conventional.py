"""Conventional delivery: no cooperation, no steering, and weights in closed form."""

from simstn.optim.linear import linear_beamformers
from simstn.policies.protocols import DeliveryPlan
from simstn.policies.views import DeliveryView


class MaximumRatioDelivery:
    """Each user on its strongest AP; maximum-ratio weights and power control; beams stay put."""

    def plan(self, view: DeliveryView) -> DeliveryPlan:
        return DeliveryPlan(
            view.beam_centers_deg, linear_beamformers(view.problem(), nulling=False)
        )


class ZeroForcingDelivery:
    """Each user on its strongest AP; regularised zero forcing and power control; beams stay put."""

    def plan(self, view: DeliveryView) -> DeliveryPlan:
        return DeliveryPlan(view.beam_centers_deg, linear_beamformers(view.problem(), nulling=True))
