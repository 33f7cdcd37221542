# gfa compare: the bit error rate of CDMA users whose amplitudes have Rayleigh fading
detector: [hard-pic, soft-pic, bp]
beta: 0.7  # users per chip
ebn0_db: {from: 5, to: 25, step: 5}
stages: 8
users:
  amplitude: rayleigh  # one factor per user; for a MIMO channel, see the key mimo
  known: true  # the receiver knows the amplitudes
