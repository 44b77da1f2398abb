name: ettm1
