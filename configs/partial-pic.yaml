# gfa compare: a generic rule that cancels gradually, at a load where plain PIC oscillates
detector:
  - soft-pic
  - name: partial-pic
    transfer: tanh
    matched_gain: 1
    cancellation: [0, 0.6, 0.8, 1]
    self_feedback: [0, -0.6, -0.8, -1]
beta: 0.7
ebn0_db: 8
stages: 10
