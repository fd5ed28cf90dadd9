target: {loss: 0.001}
classes:
  web:
    arrivals:
      process: mmpp
      rates: [20, 60]
      generator:
      - [-0.02, 0.02]
      - [0.08, -0.08]
    service: {law: lognormal, mean: 1, cv: 1}
    demand:
      cpu: 1
      memory:
        law: discrete
        values: [1, 2]
        probabilities: [0.75, 0.25]
  jobs:
    arrivals:
      process: poisson
      rate: 0.5
      batch:
        law: discrete
        values: [1, 4]
        probabilities: [0.8, 0.2]
    service: 10
    demand: {cpu: 2, memory: 8}
channels:
  cpu: {capacity: 96, unit: cores}
  memory: {capacity: 256, unit: GiB}
