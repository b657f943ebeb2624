# Arguments of Lightning's Trainer; add any other with +trainer.<argument>=...
# The classical models ignore this group.
accelerator: cpu
devices: 1
strategy: auto
precision: auto # bf16-mixed where the hardware has it, or else 32-true
