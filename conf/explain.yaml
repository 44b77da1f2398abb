defaults:
  - reading
  - _self_

output: explained
column: null # the last target
