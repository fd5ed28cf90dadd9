target: {loss: 0.0001}
arrivals: {process: poisson, rate: 25}
classes:
  uploads:
    service: {law: exponential, mean: 2}
    volume: {law: lognormal, mean: 4, cv: 1.5}
