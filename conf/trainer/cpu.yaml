# Arguments of Lightning's Trainer. Add any other argument with +trainer.<argument>=...
# Models that are not networks ignore this group.
accelerator: cpu
devices: 1
strategy: auto
precision: auto  # auto is bf16-mixed if the hardware supports it, and otherwise 32-true.
