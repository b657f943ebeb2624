# Your own torch.nn.Module, trained in the same way as our networks. See docs/your-method.md.
name: network
module:
  _target_: ???  # Called with `input_shape`, `classes` and any keys that you add here.
epochs: 100
batch_size: 32
optimizer: adam  # adam, adamw or sgd.
learning_rate: 0.001
schedule: constant  # The learning rate schedule: constant, one_cycle or plateau.
patience: 10  # Stop after this many epochs without a lower validation loss.
validation_share: 0.2
class_weight: balanced  # balanced, null for equal weights, or a weight per label.
wanted_recall: null  # Such as 0.99. The threshold is set to find this share of validation events.
