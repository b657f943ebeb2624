# Real data from station SUR in Gujarat: 343 events labelled earthquake and 328 labelled blast, 50
# Hz. The labels are doubtful, so a good score does not show that a method separates the physical
# sources. See docs/data.md.
name: gujarat
window_s: null  # Counted from the start of the record. null keeps all 200 s, with P near 20 s.
sampling_rate: null  # Resample to this rate in Hz. null keeps the original rate.
components: null  # The components to keep, such as [Z]. null keeps all.
max_records: null  # Keep at most this many records, in whole events.
