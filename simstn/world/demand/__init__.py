"""What users ask for, and when.

- `library`: the items that users ask for, and the contents that they are made of.
- `popularity`: the share of the requests that each item draws, and how that changes over time.
- `regions`: the region of each user, and each region's own ranking of the items.
- `replayed`: fits a request log to the scenario.
- `arrivals`: the requests of each slot, drawn from these models or replayed from the log.
- `plug_in`: the interface of a demand plug-in, and the requests that come from one.
"""
