# gfa compare: cancelling interference gradually stops the detector's oscillation
detector:
  - soft-pic
  - name: partial-pic
    transfer: tanh
    matched_gain: 1
    cancellation: [0, 0.6, 0.8, 1]  # the share that is cancelled at each stage; the last repeats
    self_feedback: [0, -0.6, -0.8, -1]  # keeps a user from cancelling its own signal
beta: 0.7  # users per chip
ebn0_db: 8
stages: 10
