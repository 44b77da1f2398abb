"""From a file to batches: the catalogue, downloads, splits, windows and the LightningDataModule."""
