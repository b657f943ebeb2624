# Logistic regression with an L2 penalty.
name: logistic
C: 10.0  # The inverse strength of the penalty. It is divided by the number of features.
