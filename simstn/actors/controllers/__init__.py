"""The controllers, which call the policies.

- `delivery`: plans each slot from the nodes' reports, at the origin or on a node.
- `local`: plans a slot for one node, if no central plan has reached it.
- `reports`: merges the reports of one slot into the view that a delivery policy sees.
- `directory`: finds the neighbours from which nodes can fetch streams.
- `node_plans`: cuts a plan into each node's part.
- `cache`: decides in each period what the caches should hold.
- `policy_runner`: calls the policy for any of those, and records the call in the trace.
- `selection`: chooses the serving satellites, ahead of time.
"""
