"""The controllers, which sit beside the origin server and call the policies.

- `delivery`: plans each slot from the nodes' reports.
- `reports`: merges the reports of one slot into the arrays that the delivery policy sees.
- `directory`: finds the neighbours from which nodes can fetch streams.
- `cache`: decides in each period what the caches should hold.
- `policy_runner`: calls the policy for either of those, and records the call in the trace.
- `selection`: chooses the serving satellites, ahead of time.
"""
