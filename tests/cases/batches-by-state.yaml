target: {loss: 0.001}
arrivals:
  process: mmpp
  rates: [3, 10]
  generator:
  - [-0.3, 0.3]
  - [0.6, -0.6]
  batch:
    law: discrete
    values: [1, 4]
    probabilities: [0.5, 0.5]
classes:
  calm:
    states: [1]
    service: {law: exponential, mean: 2}
    demand: {pool: 1}
  rush:
    states: [2]
    service: {law: gamma, shape: 2, scale: 0.5}
    demand: {pool: 2, burst: 1}
