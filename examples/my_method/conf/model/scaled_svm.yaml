# A scikit-learn pipeline that starts with one of quakesift's transforms.
_target_: sklearn.pipeline.make_pipeline
_args_:
  - _target_: quakesift.transforms.EnvelopeShape
  - _target_: sklearn.preprocessing.StandardScaler
  - _target_: sklearn.svm.SVC
    C: 3.0
