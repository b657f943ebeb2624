# TFMC, the VGG network with attention of Ma et al. 2023, table 1. It is trained until the
# validation loss stops falling. See docs/networks.md.
name: vgg
# One list per block, with the number of filters of each of its convolutions.
blocks: [[32, 32], [64, 64], [128, 128], [256, 256], [512, 512], [512, 512]]
dense: []  # The sizes of the hidden layers before the output layer.
# The size of the max pooling. null is 2 x 2 on a spectrogram, and up to 4 on a waveform.
pool: null
dropout: 0.35
attention: true
reduction: 16  # The number of channels per hidden unit of the channel attention.
attention_kernel: 7  # The kernel size of the spatial attention.

epochs: 100
batch_size: 8
optimizer: adam  # adam, adamw or sgd.
learning_rate: 0.0003
schedule: plateau  # The learning rate schedule: constant, one_cycle or plateau.
patience: 3  # Stop after this many epochs without a lower validation loss.
validation_share: 0.2
class_weight: balanced  # balanced, null for equal weights, or a weight per label.
wanted_recall: null  # Such as 0.99. The threshold is set to find this share of validation events.
