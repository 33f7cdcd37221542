# gfa design: a detector for correlated antennas, where belief propagation fails
modulation: qpsk
beta: 0.6  # users per antenna
ebn0_db: 9
correlation: 0.6  # between neighbouring antennas
stages: 6  # the rule is tuned for the least bit error rate at this stage
simulation:
  spreading: gaussian
  trials: 600  # the frames on which the finished rule is judged
