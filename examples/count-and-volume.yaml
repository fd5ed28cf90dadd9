# The system of Lisovskaya, Moiseeva, Pagano and Potatueva (2017), with N = 100.
# A demand of 1 on `servers` counts the requests, jointly with their total volume.
# The paper's N is the mean service time: --set classes.customer.service.scale=N/1.5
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
    service: {law: gamma, shape: 1.5, scale: 100/1.5}
    demand:
      servers: 1
      volume: {law: uniform, low: 0, high: 1}
