"""Read a table in any format, and find the wanted columns in it.

The readers of sites, tracks, logs and orbits describe what they want in a `TableSpec`, and get a
`Table` back. They never see which format the file had. Reading takes two steps::

    file  --(the module for its format)-->  RawTable  --(find_columns)-->  Table

Three modules are common to all formats::

    reading          recognises the format, and takes the two steps
    table            `RawTable` and `Table`
    columns          `ColumnSpec` and `TableSpec`, and the search for columns by name

The others read the formats::

    delimited        CSV, and text with other separators
    workbook         xlsx
    grids            finds the header among title rows, for the two above
    records          formats with named fields: JSON, XML and `KEY = value` lines
    json_records     the records of JSON and GeoJSON
    xml_records      the records of XML and KML
    web_logs         the logs of web servers and CDNs
    parquet          Parquet
    oracle_general   libCacheSim's binary request logs

To add a format, write a function that returns a `RawTable`, and call it from `reading`.

Throughout the package, a column's "index" counts from 0. A "number" of a column, row or line is
what the user sees, and counts from 1.
"""
