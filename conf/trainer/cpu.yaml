# Where and how a network trains. The classical models ignore this group.
accelerator: cpu
devices: 1
strategy: auto # auto or ddp
precision: auto # auto (bfloat16 where the hardware has it), 32-true, bf16-mixed or 16-mixed
