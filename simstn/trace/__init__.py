"""The files that hold results: a run's trace, which is one HDF5 file, and a study's folder.

During a run, the actors hand rows to a writer. Afterwards, or meanwhile, `simstn.analysis` reads
them back. This package only stores the numbers, and computes nothing from them.

What a trace holds:

- `schema`: every dataset, with its type, axes, units and meaning. Start here.
- `header`: the attributes and the datasets that are known before the first slot.
- `older_formats`: stand-ins for what traces of the older format versions lack.

Writing, from the top down:

- `writer`: collects the rows, and saves them every few seconds.
- `datasets`: creates the HDF5 datasets, and appends rows to them.
- `journal`: keeps the file on disk readable, even if the process is killed during a save.

Reading:

- `reader`: checks a trace, and returns its datasets as arrays.
- `source`: opens the file safely, even while a run is writing it.

Studies:

- `study_folder`: the names of the files in a study's folder, and its list of runs.
"""
