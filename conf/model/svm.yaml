name: svm
kernel: quadratic  # Or rbf, or linear.
C: 1.0
max_rows: 5000  # The most frames to train on; memory and time grow with its square.
