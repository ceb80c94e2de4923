"""The HDF5 trace: its schema, writer, reader and audit."""
