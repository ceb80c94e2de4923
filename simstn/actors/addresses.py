"""The addresses of the actors' mailboxes, for `Timeline.post` and `Timeline.receive`.

The address of a node is its name, such as "satellite_17" or "base_station_0". A name belongs to one
satellite or station for the whole run. A node also has a number, which is its place in the
arrays of a slot, with satellites first. On a handover, a number passes to another satellite.
"""

AIR = "air"
USERS = "users"

DELIVERY_CONTROLLER = "delivery controller"  # It runs at `control.location`.

# These three are at the origin. Messages between them do not cross the backhaul.
ORIGIN_SERVER = "origin server"
CACHE_CONTROLLER = "cache controller"
SELECTION_CONTROLLER = "selection controller"
