# @package _global_
# A model file written for Time-Series-Library. Add its configs with a plus sign: +model.d_model=256
model:
  name: ${file_name:${.file},tslib}
  _target_: tefn.models.tslib.TSLibModel
  file: null
