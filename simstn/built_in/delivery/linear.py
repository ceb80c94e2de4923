"""Two conventional delivery policies, `mrt` and `zf`: linear precoding, without cooperation.

They are baselines for what joint beamforming and steering gain. They are also the quickest
policies, which makes them useful where delivery is not the subject of a study. They may leave
users unserved whom joint beamforming would serve, so check the served share.

If the APs have circuit power, both switch an AP off where that lowers the cost and loses no user.
"""

from simstn import DeliveryPlan, DeliveryView, toolkit


class MaximumRatioDelivery:
    """Maximum-ratio transmission from each user's strongest AP, with k-means beams.

    The beams point at a k-means of the users who ask, and users who want the same content share
    one stream. Each user joins the strongest AP whose node has cached its content or has backhaul
    to spare. A stream's weights are matched to its users' channels, without regard to
    interference. Power control then finds the least powers that meet the SINR targets. While there
    are none within the limits, it drops the user who is hardest to serve.
    """

    def plan(self, view: DeliveryView) -> DeliveryPlan:
        """Point the beams at the users, and compute maximum-ratio weights."""
        centres_deg = view.kmeans_deg
        weights = toolkit.linear_beamformers(view.problem(centres_deg), zero_forcing=False)
        return DeliveryPlan(centres_deg, weights)


class ZeroForcingDelivery:
    """Regularised zero forcing from each user's strongest AP, with k-means beams.

    The beams, the groups, the choice of APs and the power control are those of `mrt`. But the
    weights also suppress the interference to other groups. A cluster usually has too few antennas
    for exact nulls, so the direction towards a user with the channel h is regularised::

        w ~ (I + sum over the users n of other groups of p_n h_n h_n^H)^-1 h

    Here the channels are scaled to unit noise, and p_n is the power that user n would need if it
    were alone. Like `mrt`, this policy may leave users unserved whom `paper` would serve.
    """

    def plan(self, view: DeliveryView) -> DeliveryPlan:
        """Point the beams at the users, and compute zero-forcing weights."""
        centres_deg = view.kmeans_deg
        weights = toolkit.linear_beamformers(view.problem(centres_deg), zero_forcing=True)
        return DeliveryPlan(centres_deg, weights)
