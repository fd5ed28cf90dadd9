# The system of Lisovskaya, Moiseeva, Pagano and Pankratova (2020), with b = 20.
# Both classes stay for b on average, and their volumes are continuous.
target: {loss: 0.01}
arrivals:
  process: renewal
  interval: {law: uniform, low: 0.5, high: 1.5}
classes:
  first:
    probability: 0.7
    service: {law: gamma, shape: 10, rate: 0.5}   # shape 0.5 b
    volume: {law: exponential, rate: 2}
  second:
    probability: 0.3
    service: {law: gamma, shape: 30, rate: 1.5}   # shape 1.5 b
    volume: {law: exponential, rate: 1}
