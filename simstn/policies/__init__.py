"""The boundary between the simulator and a policy: what goes in, and what may come out.

A controller (in `simstn.actors`) builds a read-only view of what it has been told, and calls the
policy with it. The answer is checked here before the controller acts on it. The policies
themselves are elsewhere: the built-in ones are in `simstn.built_in`.

What the author of a policy uses:

- `protocols`: the methods that a delivery policy, a cache policy and an eviction rule must have.
- `views`: what a policy is given.
- `plan`: what a delivery policy returns.
- `steering`: two searches for better beam centres.
- `convergence`: the test that tells an iterative policy when to stop.

What only the simulator uses:

- `prior`: what the controllers know before the run begins.
- `calling`: calls a policy, and refuses an answer that breaks a limit.
- `validation`: checks the types and shapes of what a policy hands over.
- `passes`: the table of the satellites that will serve.
- `logged_metrics`: collects and checks the numbers that a policy logs.
- `reactive_cache`: runs an eviction rule for one node.
"""
