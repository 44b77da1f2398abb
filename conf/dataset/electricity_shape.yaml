# Generated series with Electricity's 321 channels. A run on it measures step time and size, and no error.
name: electricity_shape
