target: {loss: 0.001}
arrivals:
  process: mmpp
  rates: [0.5, 1, 1.5]
  generator:
  - [-0.8, 0.4, 0.4]
  - [0.3, -0.6, 0.3]
  - [0.4, 0.4, -0.8]
classes:
  customer:
    service: {law: gamma, shape: 1.5, rate: 0.015}
    demand:
      servers: 1
      volume: {law: uniform, low: 0, high: 1}
