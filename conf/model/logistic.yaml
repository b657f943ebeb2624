name: logistic
C: 10.0  # divided by the number of features
