# The CNN of Kim et al. 2021: the best network from a search over the plain convolutional
# architectures of AutoKeras. See docs/networks.md.
name: searched_cnn
trials: 20  # The number of networks to try.
seconds: null  # Also stop the search after this time. The result then depends on the machine.
max_filters: 512  # A layer has 16, 32, ... filters, up to this many.

epochs: 300
batch_size: 32
patience: 10  # Stop a trial after this many epochs without a lower validation loss.
validation_share: 0.2
class_weight: balanced  # balanced, null for equal weights, or a weight per label.
wanted_recall: null  # Such as 0.99. The threshold is set to find this share of validation events.
