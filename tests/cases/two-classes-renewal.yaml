target: {loss: 0.01}
arrivals:
  process: renewal
  interval: {law: uniform, low: 0.5, high: 1.5}
classes:
  first:
    probability: 0.7
    service: {law: gamma, shape: 10, rate: 0.5}
    volume: {law: exponential, rate: 2}
  second:
    probability: 0.3
    service: {law: gamma, shape: 30, rate: 1.5}
    volume: {law: exponential, rate: 1}
