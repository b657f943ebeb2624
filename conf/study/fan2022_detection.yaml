# @package _global_
# Fan's tables 1 and 2: finding events in continuous records, beside STA/LTA.
defaults:
  - override /experiment: fan2022_scattering

study:
  duration_s: 3600     # At most this much is used, from the start of the records.
  train_share: 0.6667  # The first part trains and tunes; the rest is scored.
  window_s: 2.0        # The classifier's sliding window. It moves by a quarter of this.
  tolerance_s: 1.25    # How far a detection may lie from the middle of data.search_s.
  sta_lta:             # Every combination is tried on the training part.
    bands_hz: [[5, 450], [10, 40], [20, 125], [40, 160], [80, 320]]
    sta_s: [0.02, 0.05, 0.15, 0.4]
    lta_s: [1.0, 5.0]
  simulation:          # For simulated sites only.
    events_per_hour: 430  # The paper has 28 in 233 s.
    snr_db: [0, 10]
