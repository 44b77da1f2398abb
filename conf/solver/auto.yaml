# direct for linear TEFN on dataset=file, else adam
name: auto
ridge: auto
iterations: auto
