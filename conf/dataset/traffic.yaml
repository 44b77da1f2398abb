name: traffic
