# A fixed 1D CNN: the network that AutoKeras tries first in its search. See docs/networks.md.
name: cnn
# One list per block, with the number of filters of each of its convolutions.
blocks: [[32, 64]]
kernel: 3
separable: false
max_pool: true
dropout: 0.25  # After each block.
head: flatten  # flatten, global_max or global_average.
head_dropout: 0.5

epochs: 300
batch_size: 32
optimizer: adam  # adam, adamw or sgd.
learning_rate: 0.001
schedule: constant  # The learning rate schedule: constant, one_cycle or plateau.
patience: 10  # Stop after this many epochs without a lower validation loss.
validation_share: 0.2
class_weight: balanced  # balanced, null for equal weights, or a weight per label.
wanted_recall: null  # Such as 0.99. The threshold is set to find this share of validation events.
