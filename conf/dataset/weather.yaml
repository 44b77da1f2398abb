name: weather
