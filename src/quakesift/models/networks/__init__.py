"""Neural networks: plain torch modules, and the estimators that train and run them.

The estimators build on each other, and the public ones are marked with a star:

    NetworkSettings             `settings`: training settings and the validation split
        SearchedCNN *           `search`: tries many CNNs and keeps the best
        TorchModel              `torch_model`: trains one network and stores its weights
            Network *           `network`: a user's own module
            Convolutional       `convolutional`: our own networks, with fast prediction
                CNN *, VGG *    `cnn`, `vgg`: the architectures

Training uses PyTorch Lightning, in `training`, `trainer_setup`, `lightning_module` and `callbacks`.
The estimators import those modules late, so that prediction never loads Lightning.
"""
