"""Where the users and the stations start, and how they move. `layout` puts these together.

- `sites`: reads the sites that a scenario gives, and takes those nearest the centre.
- `centre`: chooses the centre of the area. `density` finds the densest place among some sites.
- `stations`: places the stations of one tier, and reads their own values from the tier's file.
- `users`: places the users, and chooses how they move.
- `motion`: the positions over time, of nodes that stand, go back and forth, or follow tracks.
- `mobility`: the interface of a mobility plug-in, and the motion that calls one.
"""
