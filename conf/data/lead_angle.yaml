# Real acoustic emission from 514 pencil leads that were broken at six angles, 10 MHz.
# Each class is one recording run. The records have an order but no times, so use protocol=ordered.
name: lead_angle
window_s: null  # null keeps all 1,024 samples.
sampling_rate: null  # Resample to this rate in Hz. null keeps the original rate.
components: null  # The components to keep, such as [Z]. null keeps all.
max_records: null  # Keep at most this many records, in whole events.
