# The largest amplitude in each of many equal time bins.
outline: {}
