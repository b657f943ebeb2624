# @package _global_
# Fan et al. 2022, tables 1 and 2: detecting events in continuous records, compared with STA/LTA.
defaults:
  - override /experiment: fan2022_scattering

study:
  duration_s: 3600  # Use at most this much, from the start of the records.
  train_share: 0.6667  # The first part is for training and tuning. The rest is scored.
  window_s: 2.0  # The classifier's sliding window. It moves in steps of a quarter of its length.
  tolerance_s: 1.25  # How far a detection may be from the middle of data.search_s.
  sta_lta:  # Every combination is tried on the training part.
    bands_hz: [[5, 450], [10, 40], [20, 125], [40, 160], [80, 320]]
    sta_s: [0.02, 0.05, 0.15, 0.4]
    lta_s: [1.0, 5.0]
  simulation:  # Used only for simulated sites.
    events_per_hour: 430  # The paper has 28 events in 233 s.
    snr_db: [0, 10]
