"""Let a DataFrame or an array from Python stand in for an input file.

The data is copied into bytes when a scenario is given it. The scenario's key then holds a
*placeholder*, which is a text such as `<DataFrame 12x2, SHA-256: 3f9a1c2e7b5d4a60>`. From there on,
the placeholder is passed around like any path, and appears in messages and traces like one. Only
the code that would open the file asks `store` for the bytes instead. Nothing is written to disk.

The modules are::

    store    `StoredData`, and the way from a placeholder to its bytes
    frames   stores a DataFrame or an array as a table, and reads that table
    arrays   stores an array of numbers as it is, and reads that array
"""
