defaults:
  - analyst
  - _self_

output: forecast.csv
future: null # a table of the known inputs' future values
cluster: null # local, or the address of a Dask scheduler
refit: true # another model than auto is also fitted on the newest rows
