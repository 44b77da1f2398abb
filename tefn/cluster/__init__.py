"""`cluster`: forecasting a panel that one process cannot hold, on Dask."""
