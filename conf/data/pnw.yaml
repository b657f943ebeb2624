# Pacific Northwest earthquakes and explosions that an earlier classifier got wrong.
# Expect scores near chance: it tests whether reports are honest.
name: pnw
window_s: 40.0       # from the origin time
sampling_rate: null  # Hz; null keeps the data's own
components: null     # such as [Z]; null keeps them all
max_records: null    # keep fewer records, as whole events
