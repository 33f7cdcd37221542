# gfa compare: the Eb/N0 that five receivers need with codes of rate ½ and ¾
detector: [lmmse, bp, oamp, ep, 4-best]
modulation: 16-qam
beta: 32/64  # users over receive antennas
ebn0_db: 1:1:9
stages: 9  # ten iterations, since stages count from 0
target_gmi: [0.58, 0.82]  # the mutual information that a 5G LDPC code of 1536 bits needs at those rates
simulation:
  chips: 64  # receive antennas
  spreading: gaussian  # with QAM, this is Rayleigh fading
  column_norms: known
  trials: 4000
theory:
  method: de  # density evolution, the quicker of the two theories
