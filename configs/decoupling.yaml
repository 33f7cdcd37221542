# gfa channel: the single-user channel is not Gaussian for PIC, but is for ORC-PIC and bp
detector: [soft-pic, soft-orc-pic, bp]
beta: 0.7
ebn0_db: 8
stages: 10
