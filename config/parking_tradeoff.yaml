# What delta buys: a larger one shrinks epsilon, but the paper's bound loses it at every step.
studies:
  parking_tradeoff:
    problem: config/problems/parking_1d_classic.yaml
    vary:
      relation.delta: [0, 0.004, 0.008, 0.012, 0.016, 0.018]
      bound: [classic, tight]
