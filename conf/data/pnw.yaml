# Real Pacific Northwest earthquakes and explosions that an earlier classifier got wrong.
# Expect scores near chance. This data set checks that reports do not overstate a result.
name: pnw
window_s: 40.0  # Counted from the origin time.
sampling_rate: null  # Resample to this rate in Hz. null keeps the original rate.
components: null  # The components to keep, such as [Z]. null keeps all.
max_records: null  # Keep at most this many records, in whole events.
