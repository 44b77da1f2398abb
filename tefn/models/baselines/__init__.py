"""The paper's twelve baselines, four newer light models, and the naive forecasts."""
