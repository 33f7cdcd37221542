# gfa compare: what a decoder gets from each receiver, for 16-QAM on 64 × 32 at rates ½ and ¾
detector: [lmmse, bp, oamp, ep, 4-best]
modulation: 16-qam
beta: 32/64
ebn0_db: 1:1:9
stages: 9
target_gmi: [0.58, 0.82]  # what a 5G LDPC code of 1536 bits needs at those rates
simulation:
  chips: 64
  spreading: gaussian
  column_norms: known
  trials: 4000
theory:
  method: de
