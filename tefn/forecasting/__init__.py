"""Models in use: a `Panel` goes into a `Model`, and a `Forecast` comes out."""
