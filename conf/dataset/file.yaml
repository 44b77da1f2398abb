# @package _global_
dataset:
  name: file
  path: null
  time_column: null # found
  id_column: null # for a long table: id, time, value
  targets: null # every numeric column
  day_first: null # found; true reads 01/02/2024 as 1 February
  split: null # [0.7,0.1,0.2], widened for a short file
  decimal: null # found; point or comma
  encoding: null # found
  sheet: null # the first with a table
  timezone: null # of times that name none, such as Europe/Berlin

seq_len: auto
