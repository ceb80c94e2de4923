"""The built-in delivery policies. `simstn.DeliveryPolicy` describes what each must do.

- `paper`: `paper`, which alternates beamforming and whale steering, and its baselines `ucd`
  and `fbd`.
- `priced`: `priced`, which steers the beams along the gradient of the power.
- `linear`: `mrt` and `zf`, which use linear precoding.
- `none`: `none`, which leaves all plans to the nodes.
"""
