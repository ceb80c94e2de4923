"""Find, build and check plug-ins, and send them to the workers of a study.

A plug-in is a class that fills one place in the simulator, such as a policy, a channel or a model
of mobility. `simstn.scenario.kinds` lists the kinds. The built-in classes are loaded in the same
way as a user's.

For every run:

- `loader`: finds the class that a scenario names, and builds it with its options.
- `given`: makes a scenario agree with the plug-ins that `simstn.run` was given.
- `built_in_names`: the names of the built-in classes and schemes.
- `sources`: imports a module, or runs a user's Python file.
- `parameters`: collects the parameters of a plug-in, for the trace to record.
- `options`: checks that a plug-in can apply to its own options.
- `guards`: adds the plug-in's name and the slot to the errors that it causes.

For a study, whose workers may be on other machines:

- `bundles`: reads the files that a run needs, and makes a fingerprint of the run's inputs.
- `defined`: makes a bundle of a plug-in that was given as a class or an object.
- `description`: describes such a class or object, to tell when its code has changed.
"""
