# A linear support vector machine.
name: linear_svm
C: null  # The penalty on errors. null chooses it by grouped cross-validation on the training part.
