"""The radio channels, from the plug-ins that model them to the arrays that policies see.

What a plug-in's author works with:

- `links`: the `Channel` and `Antenna` protocols, and the `Links` that a channel is given.
- `large_scale`: random numbers that last from slot to slot, for shadowing and line of sight.

How a slot's channels are made:

- `model`: draws each slot's channels, and adds the gains, the rain and the errors of the estimates.
- `stations`: does that for the stations, tier by tier.
- `calling`: calls the plug-ins. `answers` checks what they return.
- `fading`: fast fading, independent in each slot or correlated in time.
- `dish`: the receive pattern of a terminal that points at one satellite.

What comes out:

- `channels`: the `Channels` of a slot, which give the channel matrix for any beam centres.
- `reach`: whether any plan at all could serve a user.
"""
