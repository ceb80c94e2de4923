"""Read the positions of base stations, users or gateways from a table.

The modules are::

    site_file       `read_sites`, which reads the rows and leaves out unknown places
    position_table  reads a table, and finds its columns of positions
    value_columns   reads further columns of numbers, such as each station's height
    angles          reads a latitude or longitude, decimal or in degrees, minutes and seconds
    angle_columns   finds the columns of minutes, seconds and hemispheres, and reads a row
    geometry        turns a column of WKT or WKB points into latitudes and longitudes
"""
