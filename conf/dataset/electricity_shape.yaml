# Generated series with Electricity's 321 channels. A run on it measures step time and size, and no error.
defaults: [demo, _self_]
name: electricity_shape
