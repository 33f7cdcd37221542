# gfa compare: BER against Eb/N0, with the linear receivers and the optimal detector
detector: [hard-pic, soft-pic, bp]
beta: 0.5
ebn0_db: {from: 0, to: 10, step: 1}
stages: 10
