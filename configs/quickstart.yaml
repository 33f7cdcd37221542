# gfa compare: two CDMA detectors, simulated and predicted in seconds
detector: [soft-pic, bp]  # parallel interference cancellation, and belief propagation
beta: 0.7  # the load: users per chip
ebn0_db: 8  # Eb/N0 in dB
stages: 6  # the last iteration; they count from 0
simulation:
  chips: 4000  # the length of a spreading code, which is the rows of the matrix
  trials: 40  # the random frames to simulate
