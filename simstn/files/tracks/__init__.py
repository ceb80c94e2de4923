"""Read the tracks that users follow: timed positions, from GPX or from a table in any format.

The modules are::

    track_file      `read_tracks`, which divides the points into tracks and sorts each by time
    gpx             turns the tracks of a GPX file into a table
    track_columns   finds the columns of times, of ids and of heights in any other table
    points          reads the rows, and leaves out those without a time or a place
    screening       finds repeated times, jumps and missing heights in each track
    time_advice     makes the messages about times fit a file of tracks

The positions are read by the modules of `sites`, and the times by those of `logs`.
"""
