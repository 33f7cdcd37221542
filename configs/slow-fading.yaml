# gfa simulate: the codewords that a 4 × 4 link loses in slow and in fast fading
detector: [lmmse, ep]
mimo: 4x4                 # Rayleigh fading, with 4 receive antennas and 4 users
modulation: qpsk
ebn0_db: [0:1:8, 10:2:18]
stages: 4                 # five iterations of ep
code:
  rate: 1/2
  bits: 768               # the coded bits of each user's codeword
  fades: [1, 4, many]     # the matrices that a codeword meets; many is a new one for every symbol
target_bler: [0.1, 0.01]  # find the Eb/N0 that loses these shares of the blocks
simulation:
  trials: 20000           # each is one codeword for every user
  tolerance: 0.1          # stop sooner, once the standard error is 10 % of the block error rate
  tolerance_at: last      # judge that at the last stage only
  min_ber: 3e-3           # or stop once the block error rate is surely below this
