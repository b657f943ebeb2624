outline: {}
