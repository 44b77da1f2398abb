name: ettm2
