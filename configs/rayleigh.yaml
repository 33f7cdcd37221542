# gfa compare: Rayleigh fading against Eb/N0, at a receiver that knows the amplitudes
detector: [hard-pic, soft-pic, bp]
beta: 0.7
ebn0_db: {from: 5, to: 25, step: 5}
stages: 8
users:
  amplitude: rayleigh
  known: true
