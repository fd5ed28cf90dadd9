target: {loss: 1.0e-06}
intensity: 30
arrivals:
  process: mmpp
  rates: [0.5, 1, 1.5]
  generator:
  - [-0.8, 0.4, 0.4]
  - [0.3, -0.6, 0.3]
  - [0.4, 0.4, -0.8]
classes:
  first:
    probability: 0.5
    service: {law: gamma, shape: 0.5, rate: 0.5}
    volume: {law: geometric, p: 0.2}
  second:
    probability: 0.3
    service: {law: exponential, rate: 1}
    volume: {law: poisson, mean: 3}
  third:
    probability: 0.2
    service: {law: uniform, low: 0.1, high: 0.9}
    volume: {law: binomial, n: 12, p: 0.5}
