name: exchange
