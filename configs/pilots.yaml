# gfa compare: the cost of estimating a MIMO channel from 1, 2 or 4 pilots per user
detector: lmmse
modulation: 16-qam
beta: 32/64  # users over receive antennas
ebn0_db: 5:1:12
stages: 0  # lmmse does not iterate
estimation:
  pilots: [1, 2, 4, known]  # known is a perfectly known channel
target_gmi: 0.82  # the mutual information that a 5G LDPC code of rate ¾ needs
simulation:
  chips: 64  # receive antennas
  column_norms: known
  trials: 4000
