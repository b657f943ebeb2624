# A one-vs-one kernel SVM. A record gets the label that most of its frames (time steps) get.
name: svm
kernel: quadratic  # quadratic, rbf or linear.
C: 1.0
max_rows: 5000  # The maximum number of frames to train on. Memory and time grow with its square.
