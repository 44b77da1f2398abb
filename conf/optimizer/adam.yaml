# An argument that is null has the class's own default. Add any other with +optimizer.NAME=VALUE.
name: adam
_target_: null # the path of any other class
weight_decay: null
